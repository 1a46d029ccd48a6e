"""A plane-stress sheet that folds sideways. Expected values are closed forms, or a 3D solid's."""

import re

import numpy as np
import pytest

import bucklex
from bucklex.analysis.buckling.out_of_plane import Folding
from cases import bar, discretized, run, solved, succeed, summary_of, write_case
from meshes import grid_file

parallel = pytest.mark.parallel


def sheet(thickness, size=(10.0, 1.0), cells=(40, 4), element="linear", poisson=0.0):
    material = {"young": 1.0, "poisson": poisson, "thickness": thickness}
    return bar(list(size), list(cells), element=element, material=material)


def factors(tables, count=1):
    with discretized(tables) as discretization:
        modes = Folding(solved(discretization, 1.0).linear, count).modes
    assert modes.certified
    return modes.factors


def euler(thickness):
    return np.pi**2 * thickness**3 / 12 / (2 * 10) ** 2


@pytest.mark.long
@parallel
@pytest.mark.parametrize("element", ["linear", "quadratic"])
@pytest.mark.parametrize("simplices", [False, True])
def test_a_strip_has_eulers_load_however_thin(folder, element, simplices):
    """With Engesser's allowance for shear, which is 0.5% at ten thicknesses."""
    path = grid_file(folder / "strip.msh", [10, 1], [40, 4], simplices=simplices)
    for thickness in (1, 0.1, 0.001):
        tables = sheet(thickness) | {"mesh": {"file": path, "element": element}}
        expected = 1 / (1 / euler(thickness) + 1 / (5 / 12 * thickness))
        assert factors(tables)[0] == pytest.approx(expected, rel=3e-3)


@pytest.mark.parametrize(("element", "cells"), [("linear", 12), ("quadratic", 4)])
def test_a_clamped_square_plate_converges(element, cells):
    """Timoshenko and Gere: k = 5.30 under equal compression both ways, here by heating."""
    edges = [{axis: end} for axis in "xy" for end in (0, 1)]
    exact, errors = 5.3036 * np.pi**2 * 1e-3**2 / 12, []
    for count in (cells, 2 * cells, 4 * cells):
        tables = sheet(1e-3, (1.0, 1.0), (count, count), element)
        tables["material"]["expansion"] = 1.0
        tables |= {"support": [{"where": edges}], "load": [{"temperature": 1.0}]}
        errors.append(abs(factors(tables)[0] / exact - 1))
    assert errors[2] < 5e-3 and errors[2] < errors[0] / 8


def test_a_deep_cantilever_tips_over_at_prandtls_load():
    """4.013 sqrt(EI GJ) / L^2. Warping at the clamp adds about the depth over twice the length."""
    tables = sheet(0.01, (100.0, 1.0), (200, 2), "quadratic")
    tables["load"] = [{"where": {"x": 100}, "force": [0, -1]}]
    expected = 4.013 * np.sqrt(1 / 12 * 0.5 / 3) * 0.01**3 / 100**2
    assert factors(tables)[0] == pytest.approx(expected, rel=0.01)


@parallel
def test_the_worst_load_case_counts_and_a_preload_uses_up_its_fraction():
    tables, at = sheet(0.1), {"x": 10}
    tables["load"] = [
        {"where": at, "force": [-1, 0], "case": "light"},
        {"where": at, "force": [-2, 0], "case": "heavy"},
        {"where": at, "force": [-euler(0.1) / 4, 0], "preload": True},
    ]
    assert factors(tables, 2) == pytest.approx(0.75 * euler(0.1) * np.array([0.5, 1]), rel=3e-3)


def test_a_sheet_with_a_hole_agrees_with_the_solid(tmp_path):
    density = np.ones((30, 6))
    density[4:12, 2:4] = 0
    flat = sheet(0.25, (10.0, 2.0), (30, 6), "quadratic", 0.3) | {"design": {"initial": density}}
    solid = bar([10, 2, 0.25], [30, 6, 1], element="quadratic")
    solid |= {"design": {"initial": density[..., None]}}
    result, expected = run(flat, tmp_path / "flat"), run(solid, tmp_path / "solid").load_factors
    assert result.summary["out_of_plane"]["load_factors"] == pytest.approx(expected, rel=0.02)
    assert "does NOT carry its load" in result.summary["warnings"][-1]


@pytest.mark.parametrize(
    "change",
    [
        {"material": {"young": 1, "poisson": 0}},
        {"material": {"young": 1, "poisson": 0, "thickness": 0.1, "plane": "strain"}},
        {"buckling": {"out_of_plane": False}},
    ],
)
def test_only_a_sheet_of_a_stated_thickness_is_checked_also_when_repeated(tmp_path, change):
    first = run(sheet(0.1) | change, tmp_path / "first")
    stored = bucklex.load_case(first.output / "resolved.toml")
    again = bucklex.run(stored, tmp_path / "again", quiet=True)
    assert "out_of_plane" not in first.summary | again.summary


def test_what_cannot_be_checked_is_said_or_refused(tmp_path):
    on_rollers = [{"where": {"x": 0}, "fix": "x"}, {"where": {"x": 5, "y": 0}, "fix": "y"}]
    summary = run(sheet(0.1) | {"support": on_rollers}, tmp_path / "rollers").summary
    assert "UNCHECKED: no support holds both" in summary["warnings"][-1]
    tables = sheet(0.1)
    tables["load"].append({"where": {"x": 10}, "force": [-2 * euler(0.1), 0], "preload": True})
    assert "The sheet FOLDS" in run(tables, tmp_path / "preloaded").summary["warnings"][-1]
    with pytest.raises(bucklex.InputError, match=r"out_of_plane needs .*material\.thickness"):
        run(bar([4, 1], [8, 2], buckling={"out_of_plane": True}), tmp_path / "none")


@pytest.mark.long
def test_the_verdict_on_a_part_that_folds_is_not_good_on_one_rank_or_two(tmp_path):
    stage = {"objective": "compliance", "max_volume": 0.6, "min_load_factor": 2, "beta": 8}
    stage["idealized"] = True  # So that only the part's check sees it fold.
    tables = sheet(0.02, (3.0, 1.0), (24, 8)) | {"optimize": stage | {"iterations": 25}}
    tables |= {"load": [{"where": {"x": 3}, "force": [-1e-5, 0]}], "part": {"rounds": 0}}
    case, found = write_case(tmp_path / "case.toml", tables), []
    for ranks in (1, 2):
        said = succeed("run", case, "-o", tmp_path / str(ranks), ranks=ranks).stdout
        assert re.search("INFEASIBLE: min_load_factor is 2, and it has .* out of its plane", said)
        found.append(summary_of(tmp_path / str(ranks))["part"]["out_of_plane"]["load_factors"][0])
    solid = np.pi**2 * 0.02**3 / 12 / 6**2 / 1e-5
    assert 0.4 * solid < found[0] < 0.8 * solid and found[1] == pytest.approx(found[0], rel=0.01)
    assert "out of the plane" in (tmp_path / "1/report.html").read_text()
