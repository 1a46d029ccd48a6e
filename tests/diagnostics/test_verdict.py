"""The one verdict: what it includes, what turns it, and how a part that falls short is mended."""

import json
import logging
import re
import tomllib

import numpy as np
import pytest

import bucklex
from analysis.test_ultimate import needs_calculix
from bucklex.case.tables.stage import Stage
from bucklex.cli import app
from bucklex.mesh.geometry.grid import Grid
from bucklex.mesh.refinement import submesh
from bucklex.mesh.voxels import box_mesh
from bucklex.part.part import Part
from bucklex.part.rules import judge_rules, with_manufacture
from bucklex.responses.results.records import PartMetrics
from calculix import solve, their_ultimate
from cases import (
    FEW_STEPS,
    NO_PART,
    NO_PICTURES,
    ROOT,
    bar,
    command,
    export,
    run,
    succeed,
    write_case,
)
from decks import Block
from meshes import write

parallel, long = pytest.mark.parallel, pytest.mark.long
SOLID = {"objective": "compliance", "max_volume": 1, "iterations": 1}
# Of the post below, clamped and free: in its plane, and out of it at a thickness of 2.
EULER, EULER_ACROSS = (np.pi**2 * 68900 * inertia / 400**2 for inertia in (1e4 / 12, 80 / 12))


def post(force, thickness=10, **tables):
    material = {"name": "aluminium", "thickness": thickness}
    guided = {"modes": 1, "out_of_plane": False}
    return bar([200, 10], [40, 2], -force, "quadratic", units="mm", material=material) | (
        {"buckling": guided} | tables
    )


def limits_of(metrics):
    return {limit["key"]: limit for limit in metrics["limits"]}


def test_every_command_gives_the_verdict_on_an_analysis_and_strict_makes_it_a_status(
    tmp_path, capsys
):
    def status(*arguments):
        return app(list(map(str, arguments)), standalone_mode=False) or 0

    case, out = write_case(tmp_path / "case.toml", post(2 * EULER)), tmp_path / "out"
    assert status("run", case, "-o", out) == 0
    said = capsys.readouterr().out
    verdict = "The body is INFEASIBLE: it does NOT carry its load. It weighs 0.054 kg and carries 3"
    assert verdict in said and re.search(
        r" N, which is 0\.4\d+ times its load. Then it buckles near \(200, ", said
    )
    assert (out / "run.log").read_text().startswith(f"Verdict: {verdict}")
    assert verdict in (out / "report.html").read_text()
    assert status("export", out, tmp_path / "a.inp", "--ultimate") == 0
    assert verdict in capsys.readouterr().err
    assert command("verify", out, "--strict", ranks=2).returncode == 3
    again = "run", case, "-o", out, "--overwrite", "--strict"
    assert status(*again) == 3
    assert status(*again, "--set=load.force=[-100, 0]") == 0
    assert (out / "run.log").read_text().count("Verdict: The body meets every limit") == 1


def test_mathematics_has_no_ultimate_load_and_no_deck_of_one(tmp_path):
    summary = (result := run(bar([20, 1], [20, 1]), tmp_path)).summary
    assert (summary["ultimate"], summary["limits"], summary["feasible"]) == (None, [], True)
    with pytest.raises(bucklex.InputError, match=r"no ultimate load.*ultimate\.check=true"):
        result.export(tmp_path / "a.inp", ultimate=True)


@parallel
@pytest.mark.parametrize(("limit", "is_met"), [(None, False), (0, True), (0.3, True)])
def test_a_part_has_to_carry_its_load_unless_the_limit_says_otherwise(folder, limit, is_met):
    stage = SOLID | {"min_ultimate_factor": limit}
    summary = run(post(2 * EULER, optimize=stage, part={"rounds": 0}), folder).summary
    assert 0.4 < summary["part"]["ultimate"]["load_factor"] < 0.5 and summary["ultimate"] is None
    assert summary["feasible"] == is_met
    assert ("min_ultimate_factor" in limits_of(summary)) == (limit != 0)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"ultimate": {"check": False}}, "ultimate.check is false"),
        ({"mesh": {"size": [200, 10], "cells": [8, 1], "element": "shell"}}, "a shell has no"),
    ],
)
def test_what_is_not_checked_is_not_feasible(tmp_path, change, words):
    tables = post(1) | change | {"buckling": {"modes": 1} if "mesh" in change else {"modes": 0}}
    tables["load"][0]["force"] += [0] * ("mesh" in change)
    summary = run(tables, tmp_path).summary
    assert not summary["feasible"] and words in summary["unchecked"]["min_ultimate_factor"]
    assert "its ultimate load is UNCHECKED" in (tmp_path / "report.html").read_text()


@long
@pytest.mark.parametrize("is_rigid", [False, True])
def test_min_load_factor_holds_out_of_the_plane_also_with_a_rigid_body(tmp_path, is_rigid):
    stage = SOLID | {"min_load_factor": 5}
    tables = post(EULER_ACROSS / 4, 2, optimize=stage, buckling={"modes": 1}, part=NO_PART)
    tables["rigid"] = [{"where": {"x": 200}}] * is_rigid
    limits = limits_of(summary := run(tables, tmp_path).summary)
    assert limits["min_load_factor"]["value"] == pytest.approx(4, rel=0.03)
    assert limits["min_ultimate_factor"]["met"] and not summary["feasible"]


def test_a_real_sheet_without_a_thickness_is_checked_as_one_unit_thick(tmp_path):
    tables = post(1, None, buckling={"modes": 1}, ultimate={"check": False})
    factors = run(tables, tmp_path).summary["out_of_plane"]["load_factors"]
    assert factors[0] == pytest.approx(EULER_ACROSS / 8, rel=0.02)


@pytest.mark.parametrize(
    ("more", "remedy", "words"),
    [
        ("support", {"symmetry": False}, "as a mirror plane would"),
        ("load", {"case": "weight"}, "form a load case of their own"),
    ],
)
def test_an_ambiguous_case_is_not_feasible_until_it_says_what_it_means(
    tmp_path, more, remedy, words
):
    added = {
        "support": {"where": {"y": 0}, "fix": "y"},
        "load": {"where": {"x": 200}, "force": [0, -1]},
    }[more]
    for name, keys in (("open", {}), ("said", remedy)):
        tables = post(10)
        tables["load"][0]["case"] = "push"
        tables[more].append(added | keys)
        summary = run(tables, tmp_path / name).summary
        assert all(limit["met"] for limit in summary["limits"])
        assert summary["feasible"] == bool(keys) != (words in " ".join(summary.get("doubts", ())))


def test_what_a_deck_lost_stays_in_doubt_in_the_runs_copy_and_without_a_log(tmp_path):
    loose = "*NODE\n900, 0, 50\n*ELEMENT, TYPE=T2D2, ELSET=mark\n999, 1, 900\n"
    deck = f"{Block('CPS4', [200, 10], [20, 2])}{loose}*SOLID SECTION, ELSET=all, MATERIAL=m\n"
    tables = post(10) | {"mesh": {"file": write(tmp_path / "bar.inp", deck)}}
    first = run(tables, tmp_path / "first")
    logging.disable()
    try:
        again = bucklex.run(bucklex.load_case(first.output / "resolved.toml"), tmp_path / "again")
    finally:
        logging.disable(logging.NOTSET)
    assert not again.feasible and again.summary["doubts"] == first.summary["doubts"]


def test_a_margin_against_buckling_is_not_shown_for_what_yields_first(tmp_path):
    tables = post(2e4, optimize=SOLID | {"min_load_factor": 3}, part={"rounds": 0})
    tables["mesh"] |= {"size": [20, 10], "cells": [8, 4]}
    tables["load"][0]["where"] = {"x": 20}
    assert run(tables, tmp_path).summary["part"]["ultimate"]["fails_by"] != "buckling"
    assert "<td>it yields first" in (tmp_path / "report.html").read_text()


def test_a_unit_cell_is_searched_for_its_weakest_wave_by_default(tmp_path):
    """The square frame of Figueiredo (2021), recomputed: 0.11795 in each cell, 0.02536 at most."""
    tables = tomllib.loads((ROOT / "examples/cell-frame.toml").read_text())
    del tables["periodic"]["waves"]
    frame = bucklex.Case(**tables | {"output": NO_PICTURES})
    assert bucklex.run(frame, tmp_path, quiet=True).summary["bloch"]["load_factor"] < 0.0254


@pytest.mark.parametrize("neck", [2, 10])
def test_the_thinnest_wall_is_found_with_its_place(neck):
    """By construction: a neck between two blocks."""
    domain = box_mesh(Grid((60.0, 20.0), (60, 20)))
    part = _part(domain, lambda x, y: (abs(x - 35) > 12) | (abs(y - 10) < neck / 2))
    stage = Stage(objective="compliance", max_volume=0.5)
    found = with_manufacture(
        PartMetrics(volume_fraction=0.5, bodies=1, cells=1), part, stage, domain
    )
    x, y = found.thinnest_wall_at
    assert found.thinnest_wall == pytest.approx(neck, rel=0.03)
    assert abs(x - 35) < 12 and y == pytest.approx(10, abs=0.2)


def _part(domain, is_solid):
    mesh = submesh(domain, is_solid(*domain.midpoints.T)).as_simplices().mesh
    return Part(mesh, np.ones(len(mesh.boundary.cells), dtype=bool))


@pytest.mark.parametrize(
    ("rule", "keeps", "breaks"),
    [
        ({"min_size": 4}, lambda x, y, z: y < 4, lambda x, y, z: (y < 4) | ((x < 2) & (y < 9))),
        ({"mirror": ["y"]}, lambda x, y, z: abs(y - 6) < 2, lambda x, y, z: abs(y - 7) < 2),
        ({"extrude": "z"}, lambda x, y, z: y < 4, lambda x, y, z: y < 4 + z // 4 * 2),
    ],
)
def test_a_rule_is_measured_on_the_part(rule, keeps, breaks):
    domain = box_mesh(Grid((12.0, 12.0, 8.0), (12, 12, 8)))
    stage = Stage(objective="compliance", max_volume=0.5, **rule)
    parts = [_part(domain, shape) for shape in (keeps, breaks)]
    for part in parts:  # The ends of an extrusion are the domain's faces.
        part.free &= np.ptp(part.mesh.points[part.mesh.boundary.nodes, 2], axis=1) > 0
    unmeasured = PartMetrics(volume_fraction=0.5, bodies=1, cells=1)
    (kept,), (broken,) = (judge_rules(part, stage, domain, unmeasured) for part in parts)
    assert kept.met and not broken.met and kept.key in rule
    if "min_size" in rule:
        assert (kept.value, broken.value) == pytest.approx((4, 2), rel=0.03)


@long
@needs_calculix
def test_a_part_that_yields_is_mended_until_calculix_agrees_that_it_carries_its_load(tmp_path):
    """A plain bar of that volume does. The highest load factor alone leads to grey members."""
    tables = post(8000, optimize={"objective": "buckling", "max_volume": 0.15}, part=FEW_STEPS)
    tables["mesh"] = {"size": [200, 100], "cells": [40, 20], "element": "linear"}
    tables["load"][0]["where"]["y"] = [40, 60]
    tables["optimize"]["iterations"] = 60
    result = run(tables | {"buckling": {"modes": 3, "out_of_plane": False}}, tmp_path)
    assert result.feasible and "a strengthening pass" in (tmp_path / "run.log").read_text()
    ours, theirs = their_ultimate(tmp_path)
    assert theirs >= 1 and ours["load_factor"] == pytest.approx(theirs, rel=0.05)
    again = result.verify(quiet=True)["part"]["ultimate"]
    assert again["load_factor"] == pytest.approx(ours["load_factor"])
    factors = []  # The command has a faster BLAS, whose rounding can change the steps of a path.
    for ranks in (1, 2):
        succeed("verify", tmp_path, "--strict", ranks=ranks)
        report = json.loads((tmp_path / "verification.json").read_text())
        factors.append(report["part"]["ultimate"]["load_factor"])
    assert factors[1] == pytest.approx(factors[0])


@needs_calculix
def test_a_deck_states_its_units_and_prints_the_reactions_and_probes_of_each_load_case(tmp_path):
    """By equilibrium, and F L / E A."""
    loads = [{"case": f"{n}", "where": {"x": 200}, "force": [-n, 0]} for n in (100, 300)]
    probe = {"name": "*tip", "where": {"x": 200, "y": 5}}
    deck = export(run(post(1, load=loads, probe=probe), tmp_path), "part.inp")
    assert "** Units: mm, N, MPa, s." in deck.read_text()
    lines = [line.split() for line in solve(deck).splitlines() if line.strip()]
    after = {
        word: [lines[n + 1] for n, line in enumerate(lines) if word in line]
        for word in ("SUPPORT_1", "PROBE_1")
    }
    assert [float(row[0]) for row in after["SUPPORT_1"]] == pytest.approx([100, 300], rel=1e-4)
    moved = [float(row[1]) for row in after["PROBE_1"]]
    assert moved == pytest.approx([-n * 2 / 68900 for n in (100, 300)], rel=0.01)
