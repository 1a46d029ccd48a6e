"""Judges a run's exported part with other programs: CalculiX, and pyvista for its surface.

    python benchmarks/calculix.py RUN_FOLDER

It needs `ccx` (apt-get install calculix-ccx).
"""

import json
import re
import subprocess
import sys
import tempfile
from collections import Counter
from itertools import count
from pathlib import Path

import numpy as np
import pyvista

from bucklex.analysis.surface_stress import von_mises
from bucklex.case.schema import variant
from bucklex.mesh.locate import domain_test
from bucklex.model.build import stored_layout
from bucklex.model.derived import part_layout
from bucklex.model.singular import faded
from bucklex.part.build import on_cells_of
from bucklex.part.export.inp import Deck
from bucklex.part.export.nodes import FittedModel
from bucklex.store.inputs import read_stored_case
from bucklex.store.part_files import read_part
from examples import ONE_THREAD, bucklex

# The two corners that each node of a C3D10 element lies between.
ENDS = [(0, 0), (1, 1), (2, 2), (3, 3), (0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3)]


def solve(deck):
    """What CalculiX prints to its .dat file. It reports an error only in its output."""
    done = subprocess.run(
        ["ccx", deck.stem], cwd=deck.parent, env=ONE_THREAD, capture_output=True, text=True
    )
    if done.returncode or "*ERROR" in done.stdout:
        raise RuntimeError(done.stdout[-2000:])
    return deck.with_suffix(".dat").read_text()


def lowest_factors(deck):
    """The lowest positive one of each *BUCKLE step."""
    tables = solve(deck).split("B U C K L I N G   F A C T O R   O U T P U T")[1:]
    factors = [map(float, re.findall(r"^\s+\d+\s+(\S+)\s*$", table, re.M)) for table in tables]
    return [min(factor for factor in step if factor > 0) for step in factors]


def scale_forces(deck, scale):
    def scaled(card):
        return re.sub(r"\S+e[+-]\d+", lambda force: f"{float(force[0]) * scale:.12e}", card[0])

    deck.write_text(re.sub(r"\*CLOAD[^*]*", scaled, deck.read_text()))


def nodal_forces(deck):
    """Rows of node, direction and force, for each step."""
    cards = re.findall(r"\*CLOAD.*\n([^*]*)", deck.read_text())
    return [np.loadtxt(card.splitlines(), delimiter=",", ndmin=2) for card in cards]


def displacements(deck):
    """[node, direction] at the end of each step."""
    request = "*NODE PRINT, NSET=all_nodes, FREQUENCY=9999\nU\n*END STEP"
    deck.write_text(deck.read_text().replace("*END STEP", request))
    tables = re.findall(r"displacements \(vx.*\n\n((?: +\d.*\n)+)", solve(deck))
    return [np.loadtxt(table.splitlines())[:, 1:] for table in tables]


def compliance(deck):
    """Of the nodal forces in a deck of static steps."""
    return sum(
        force * u[int(node) - 1, int(axis) - 1]
        for forces, u in zip(nodal_forces(deck), displacements(deck), strict=True)
        for node, axis, force in forces
    )


def their_figure(run):
    """The part's lowest load factor, or its compliance if it has none: ours and CalculiX's."""
    part = json.loads((run / "summary.json").read_text())["part"]
    with tempfile.TemporaryDirectory() as scratch:
        bucklex("export", run, deck := Path(scratch, "part.inp"))
        if not part["load_factors"]:
            return part["compliance"], compliance(deck)
        # CalculiX finds the factors nearest to 1.
        scale = min(1, part["load_factors"][0] / 2)
        scale_forces(deck, scale)
        return part["load_factors"][0], scale * min(lowest_factors(deck))


def collapse(deck):
    """The load factor that a deck of `export --ultimate` reaches."""
    done = subprocess.run(
        ["ccx", deck.stem], cwd=deck.parent, env=ONE_THREAD, capture_output=True, text=True
    )
    rows = [line.split() for line in deck.with_suffix(".sta").read_text().splitlines()[2:]]
    last_step = str(deck.read_text().count("*END STEP"))
    times = [float(row[5]) for row in rows if row[0] == last_step and "U" not in row[2]]
    if not times:
        raise RuntimeError(done.stdout[-2000:])
    return max(times)


def their_ultimate(run):
    """The run's `ultimate`, and the load factor that CalculiX reaches on its deck."""
    summary = json.loads((run / "summary.json").read_text())
    with tempfile.TemporaryDirectory() as scratch:
        bucklex("export", run, deck := Path(scratch, "part.inp"), "--ultimate")
        return (summary["part"] or summary)["ultimate"], collapse(deck)


def their_least_load(run):
    """The load factor that CalculiX reaches, up to 1, on the imperfect part under its forces."""
    with tempfile.TemporaryDirectory() as scratch:
        bucklex("export", run, deck := Path(scratch, "part.inp"), "--ultimate")
        end = float(re.search(r"\*STATIC\n\S+, (\S+),", deck.read_text())[1])
        deck.write_text(re.sub(r"\*STATIC\n.*", "*STATIC\n0.5, 1, 0.002, 0.5", deck.read_text()))
        scale_forces(deck, 1 / end)
        return collapse(deck)


def nodal_stresses(deck):
    """Von Mises's stress at each node, for each step."""
    solve(deck)
    for block in re.findall(r" -4  STRESS.*?\n -3", deck.with_suffix(".frd").read_text(), re.S):
        lines = [line[13:] for line in block.splitlines() if line.startswith(" -1")]
        yield von_mises(np.genfromtxt(lines, delimiter=12))


def their_stresses(run, times_finer=1):
    """The cells of a 3D part, and in each load case the peak of the stress that is not singular.

    Finer cells are that many times shorter on average.
    """
    design, part = stored_layout(case := read_stored_case(run)), read_part(run)
    case = variant(case, optimize=(), buckling={"modes": 0})
    if times_finer > 1:
        in_domain, size = domain_test(design.mesh.source or design.mesh), 2 * part.mesh.edge
        finer = (on_cells_of(part, size * 0.88**n, in_domain) for n in count())
        least = len(part.mesh.cells) * times_finer**3
        part = next(each for each in finer if len(each.mesh.cells) >= least)
    layout = part_layout(design.conditions, part.mesh, design.filling)
    model, at_corners = FittedModel(case, layout, True), faded(layout, part.free, design.mesh)
    counts = np.zeros(len(model.points))
    counts[model.cells] = at_corners[model.cells[:, ENDS]].mean(axis=2)
    with tempfile.TemporaryDirectory() as scratch:
        Deck(model).write(deck := Path(scratch, "part.inp"))
        peaks = [float((counts * s[: len(counts)]).max()) for s in nodal_stresses(deck)]
    return len(part.mesh.cells), peaks


def closed_volume(path):
    """Checks that each edge is run once in each direction, and each vertex has one fan."""
    surface = pyvista.read(path)
    triangles = surface.regular_faces
    edges = Counter(map(tuple, triangles[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2).tolist()))
    assert set(edges.values()) == {1} and all((b, a) in edges for a, b in edges)
    fans = {}
    for a, b, c in np.vstack([np.roll(triangles, n, axis=1) for n in range(3)]).tolist():
        fans.setdefault(a, {})[b] = c
    for fan in fans.values():
        node = next(iter(fan))
        while node in fan:
            node = fan.pop(node)
        assert not fan
    return np.linalg.det(surface.points[triangles].astype(float)).sum() / 6


if __name__ == "__main__":
    ours, theirs = their_figure(Path(sys.argv[1]))
    print(f"bucklex {ours:.6g}, CalculiX {theirs:.6g}, difference {ours / theirs - 1:+.3%}")
    sys.exit(0 if abs(ours / theirs - 1) < 0.02 else "They differ by more than 2%.")
