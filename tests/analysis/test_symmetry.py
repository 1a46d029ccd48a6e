"""A half or a quarter with mirror planes, against the whole model and CalculiX."""

import shutil

import numpy as np
import pytest

import bucklex
import calculix
from bucklex.model.build import stored_layout
from bucklex.responses.results.fields import Fields
from cases import (
    assert_same_run,
    bar,
    discretized,
    export,
    model_of,
    order_of,
    run,
    succeed,
    write_case,
)
from kinds import BRIEF

parallel = pytest.mark.parallel
KINDS = {
    "2D": ([12, 2], [24, 4], {}),
    "3D": ([12, 2, 3], [12, 4, 4], {"element": "incompatible"}),
    "multigrid": ([12, 2, 3], [12, 4, 4], {"element": "incompatible"}),
    "shell": ([4, 6], [8, 8], {"element": "shell"}),
}


def column(kind, planes, **tables):
    """Cut at the middle of those axes. The pressure on its end is the same."""
    size, cells, mesh = KINDS[kind]
    is_cut = np.isin(list("xyz")[: len(size)], list(planes))
    size, cells = np.divide(size, 1 + is_cut).tolist(), (np.array(cells) // (1 + is_cut)).tolist()
    base = bar(size, cells, -1 / 2 ** len(planes), **mesh)
    base["support"] += [
        {"where": {axis: size["xyz".index(axis)] * (axis == "z")}, "symmetry": True}
        for axis in planes
    ]
    base["material"] |= {"density": 2.0} | ({"thickness": 0.1} if len(size) == 2 else {})
    base["buckling"] = {"modes": 6, "solver": "block" if kind == "multigrid" else "auto"}
    return base | {"solver": {"linear": "multigrid" if kind == "multigrid" else "direct"}} | tables


@pytest.mark.long
@parallel
@pytest.mark.parametrize(
    ("kind", "planes"),
    [("2D", "y"), ("3D", "z"), ("3D", "yz"), ("shell", "y"), ("multigrid", "yz")],
)
def test_it_has_the_factors_the_frequency_and_the_mass_of_the_whole(folder, kind, planes):
    cut, whole = (run(column(kind, axes), folder / f"cut-{axes}") for axes in (planes, ""))
    assert cut.load_factors == pytest.approx(whole.load_factors, rel=1e-6)
    assert cut.certified == whole.certified and cut.summary["mass"] == pytest.approx(
        whole.summary["mass"]
    )
    if kind == "2D":
        sideways = (result.summary["out_of_plane"]["load_factors"] for result in (cut, whole))
        assert next(sideways) == pytest.approx(next(sideways), rel=1e-6)
    frequencies = []
    for axes in (planes, ""):
        with bucklex.Problem(bucklex.Case(**column(kind, axes))) as problem:
            frequencies.append(problem.solve(1).value("frequency"))
    assert frequencies[0] == pytest.approx(frequencies[1], rel=1e-6)


def test_a_quarter_plate_that_only_its_planes_hold_has_timoshenkos_factors(tmp_path):
    """k = (m + n^2 / m)^2 for m and n half waves, of which the second is antisymmetric."""
    tables = bar([1, 1], [8, 8], element="shell", buckling={"modes": 3})
    tables["material"] = {"young": 12 * 4 / np.pi**2 / 0.002**3, "poisson": 0, "thickness": 0.002}
    tables["support"] = [{"where": {axis: 0}, "symmetry": True} for axis in "xy"]
    tables["support"].append({"where": [{"x": 1}, {"y": 1}], "fix": "z"})
    assert run(tables, tmp_path).load_factors == pytest.approx([4, 6.25, 100 / 9], rel=0.01)


@parallel
@pytest.mark.parametrize(("kind", "planes"), [("2D", "y"), ("shell", "y"), ("multigrid", "yz")])
def test_taylor(kind, planes):
    tables = column(kind, planes, optimize={"objective": "buckling", "max_volume": 0.5})
    with discretized(tables) as discretization:
        assert min(order_of(name, discretization) for name in ("buckling", "frequency")) > 1.8


def test_taylor_of_a_body_that_only_its_planes_hold():
    tables = column("2D", "xy", optimize={"objective": "buckling", "max_volume": 0.5})
    del tables["support"][0]
    with discretized(tables) as discretization:
        assert min(order_of(name, discretization) for name in ("buckling", "frequency")) > 1.8


@pytest.mark.long
@pytest.mark.skipif(not shutil.which("ccx"), reason="apt-get install calculix-ccx")
@pytest.mark.parametrize(("kind", "planes"), [("2D", "y"), ("3D", "yz"), ("shell", "y")])
def test_the_part_and_its_deck_are_whole(tmp_path, kind, planes):
    stage = {"objective": "buckling", "max_volume": 0.8} | BRIEF | {"iterations": 50}
    tables = column(kind, planes, optimize=stage, part={"rounds": 0})
    tables["buckling"] = {"modes": 2, "out_of_plane": False}
    result = run(tables, tmp_path)
    part, size = result.summary["part"], KINDS[kind][0]
    volume = calculix.closed_volume(tmp_path / "part.stl")
    assert 2 * volume == pytest.approx(part["mass"], rel=1e-4) and part["bodies"] == 1
    assert volume == pytest.approx(part["volume_fraction"] * np.prod([*size, 0.1][:3]), rel=1e-4)
    ours, theirs = calculix.their_figure(tmp_path)
    assert ours == pytest.approx(theirs, rel=0.02 if kind == "shell" else 1e-3)
    assert result.verify(quiet=True)["part"]["load_factors"][0] == pytest.approx(ours)
    assert export(result, "part.msh").exists() and (
        kind == "3D" or export(result, "part.svg").exists()
    )


def test_the_modes_are_mirrored_with_their_parity(tmp_path):
    tables = column("2D", "y")
    cut, whole = run(tables, tmp_path / "cut"), run(column("2D", ""), tmp_path / "whole")
    mesh = stored_layout(bucklex.Case(**tables)).mesh
    fields = Fields(mesh, cut.density.ravel(), cut.displacement, list(cut.modes)).whole()
    order = np.lexsort(fields.mesh.points.T[::-1])
    assert fields.displacement[order] == pytest.approx(whole.displacement, abs=1e-8)
    for ours, theirs in zip(fields.modes, whole.modes, strict=True):
        assert abs(np.vdot(ours[order], theirs)) == pytest.approx(np.vdot(theirs, theirs), rel=1e-4)


def test_a_half_is_resumed_on_two_ranks_as_it_would_have_gone_on(tmp_path):
    def case(iterations):
        stage = {"objective": "buckling", "max_volume": 0.6, "iterations": iterations}
        return column("2D", "y", optimize=stage, buckling={"modes": 2})

    whole, parts = run(case(6), tmp_path / "whole"), run(case(3), tmp_path / "parts")
    succeed(
        "run", write_case(tmp_path / "c.toml", case(6)), "-o", parts.output, "--resume", ranks=2
    )
    assert_same_run(parts.output, whole.output)


@pytest.mark.parametrize(
    ("rollers", "warns"),
    [
        ([{"where": {"y": 0}, "fix": "y"}], True),
        ([{"where": {"y": 0}, "fix": "y", "symmetry": False}], False),
        ([{"where": {"y": 0, "x": [3, 5]}, "fix": "y"}], False),
        ([{"where": {"x": 0}, "fix": "x"}], False),
    ],
)
def test_rollers_that_look_like_a_mirror_plane_get_a_warning(log, rollers, warns):
    model_of(bar([12, 1], [24, 2], support=[{"where": {"x": 0}}, *rollers]))
    assert ("symmetry = true" in log.text) == warns


@pytest.mark.parametrize(
    ("supports", "message"),
    [
        ([{"where": {"y": 0}, "symmetry": True, "fix": "y"}], "Remove fix"),
        ([{"where": {"y": 0.5}, "symmetry": True}], "least or greatest"),
        ([{"where": {"y": 0, "x": [0, 5]}, "symmetry": True}], "all of the model's boundary"),
        ([{"where": {"y": end}, "symmetry": True} for end in (0, 1)], "y has a mirror plane"),
    ],
)
def test_refusals(supports, message):
    with pytest.raises(bucklex.InputError, match=message):
        model_of(bar([12, 1], [24, 2], support=[{"where": {"x": 0}}, *supports]))
