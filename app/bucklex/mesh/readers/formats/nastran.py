"""Nastran bulk data: grid points, solids and shells, with a group for each property.

meshio's reader is not used: it takes large fields for grid points only, and passes over INCLUDE
and coordinate systems without a word.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bucklex.mesh.geometry.node_values import NodeValues
from bucklex.mesh.geometry.shapes import corner_lists
from bucklex.mesh.readers.raw import KINDS, RawGroup, RawMesh, Request, Unreadable, add_elements
from bucklex.mesh.readers.text import included_file, read_text

_SOLIDS = {"CTETRA": "tetra", "CPYRAM": "pyramid", "CPENTA": "wedge", "CHEXA": "hexahedron"}
_SHELLS = dict.fromkeys(("CTRIA3", "CTRIAR", "CTRIA6"), "triangle")
_SHELLS |= dict.fromkeys(("CQUAD4", "CQUADR", "CQUAD8"), "quad")
_WITHOUT_MIDSIDES = {"CTRIA3", "CTRIAR", "CQUAD4", "CQUADR"}  # Angles and offsets follow there.
# Nastran numbers the upright edges before those of the top.
_EDGES = {
    "wedge": corner_lists("01 12 20 03 14 25 34 45 53"),
    "hexahedron": corner_lists("01 12 23 30 04 15 26 37 45 56 67 74"),
}
_STRUCTURAL = re.compile(r"C(?!ORD)\w+|R(BE|BAR|ROD|SPLINE|TRPLT|JOINT)\w*|MPC|PCOMP\w*|BG\w+|DMIG")


def read(request: Request) -> RawMesh:
    cards = defaultdict(list)
    for name, *fields in _cards(request.path):
        cards[name].append(fields + [""] * (22 - len(fields)))
    counts = {name: len(rows) for name, rows in cards.items()}
    if any(fields[1].strip("0") for fields in cards["GRID"] + cards["GRDSET"]):
        raise Unreadable(
            "its GRID points are in local coordinates. Export them in the basic system"
        )
    nodes = {int(fields[0]): [*map(_real, fields[2:5])] for fields in cards["GRID"]}
    mesh = RawMesh(np.array(list(nodes)), np.array(list(nodes.values())).reshape(-1, 3))
    thicknesses = {int(fields[0]): _real(fields[2]) or None for fields in cards["PSHELL"]}
    groups: dict[int, RawGroup] = {}
    middles: dict[tuple[int, int], list[float]] = {}
    for name, kind in (_SOLIDS | _SHELLS).items():
        corners, by_property = KINDS[kind].corners, defaultdict(list)
        edges = _EDGES.get(kind, KINDS[kind].edges)
        for number, tag, *fields in cards[name]:
            by_property[int(tag or number)].append(row := list(map(int, fields[:corners])))
            for (first, second), middle in zip(edges, fields[corners:], strict=False):
                if name not in _WITHOUT_MIDSIDES and middle.strip("0"):
                    middles[row[first], row[second]] = nodes[int(middle)]
        for key, rows in by_property.items():
            new = RawGroup(f"property {key}", None, key, thickness=thicknesses.get(key))
            for elements in (mesh.elements, groups.setdefault(key, new).elements):
                add_elements(elements, kind, np.array(rows))
    mesh.groups, mesh.second_order = list(groups.values()), bool(middles)
    if middles:
        mesh.midsides = NodeValues(np.array(list(middles)), np.array(list(middles.values())))
    mesh.has_shells = bool(thicknesses) and not counts.keys() & _SOLIDS
    used = {"GRID", "PSHELL", *_SOLIDS}
    if mesh.has_shells or not thicknesses:  # Without a PSHELL, they only mark a solid's faces.
        used.update(_SHELLS)
    others = [name for name in counts if name not in used]
    structural = [name for name in others if _STRUCTURAL.fullmatch(name)]
    if lost := ", ".join(f"{counts[name]} {name}" for name in structural):
        mesh.doubts.append(f"The deck's {lost} cards are left out, so this is another structure.")
    if unused := ", ".join(name for name in others if name not in structural):
        mesh.notes.append(f"these cards are not used: {unused}")
    return mesh


def _real(text: str) -> float:
    """Reads a real number, in which 2.1+5 is 210000."""
    return float(re.sub(r"(?<=[\d.])([+-])", r"E\1", text.replace("D", "E")) or 0)


def _lines(*chain: Path) -> Iterator[str]:
    """The lines of the last of a chain of included files, without comments."""
    for line in read_text(chain[-1]).replace("\u00a0", " ").split("\n"):
        if include := re.match(r"""\s*include\s+['"]?([^'"]+)""", line, re.IGNORECASE):
            yield from _lines(*chain, included_file(include[1].strip(), chain))
        elif line := line.partition("$")[0].upper().expandtabs(8).rstrip():
            yield line


def _cards(path: Path) -> list[list[str]]:
    """The name and the fields of each card, from small, large or free fields."""
    lines = list(_lines(path))
    start = next((n + 1 for n, line in enumerate(lines) if re.match(r"\s*BEGIN\s+BULK", line)), 0)
    cards: list[list[str]] = []
    for line in lines[start:]:
        if line.strip().startswith("ENDDATA"):
            break
        name, *fields = line.split(",") if "," in line else [line[:8]]
        width = 16 if "*" in name else 8
        if not fields:
            fields = [line[first : first + width] for first in range(8, 72, width)]
        elif len(fields) <= 64 // width + 1:  # The last may only mark a continuation.
            fields = [*fields, *[""] * 8][: 64 // width]
        if name.strip()[:1] not in ("", "+", "*") or not cards:
            cards.append([name.strip().rstrip("*")])
        cards[-1] += [field.strip() for field in fields]
    return cards
