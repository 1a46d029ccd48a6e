"""Supports in local axes, supports that turn, and supports of only the stress or the modes."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bucklex
from bucklex.case.tables.conditions import Support
from bucklex.model.conditions.motions import support_motion
from bucklex.model.restraints import AppliedSupport, LocalAxes, node_axes
from bucklex.responses.results.metrics import out_of_plane_of
from cases import bar, discretized, model_of, order_of, solved

parallel = pytest.mark.parallel
END, PLAIN = {"x": 20}, {"young": 1.0, "poisson": 0}
EULER = np.pi**2 / 12 / 20**2  # Between pins.
STAGE = {"objective": "buckling", "max_volume": 0.5}


def strut(*supports, **tables):
    case = bar([20, 1], [20, 2], element="quadratic", material=PLAIN, buckling={"modes": 1})
    return case | {"support": [{"where": {"x": 0}}, *supports]} | tables


def strip(*supports, **tables):
    case = bar([20, 2], [10, 1], element="shell", material=PLAIN | {"thickness": 1}, load=[])
    return case | {"support": [{"where": {"x": 0}}, *supports], "buckling": {"modes": 0}} | tables


def with_shear(load):
    """Engesser's correction for the shear stiffness, 5/6 G A."""
    return load / (1 + load * 12 / 5)


def analysed(tables):
    """The compliance, the load factor, and the displacement of the end."""
    with discretized(tables | {"probe": {"name": "end", "where": END}}) as discretization:
        solution = solved(discretization, 1.0)
        end = discretization.model.probed("end", solution.load_cases[0].displacement)
        return solution.compliance, solution.modes.lowest_factor, end


@pytest.mark.parametrize("axes", [None, [[0, 1, 0], [-1, 0, 0]]])
def test_a_shells_edge_that_is_turned_bends_it_into_an_arc(axes):
    """The end rises by L / 2 times the angle, and the work is E I / L times its square."""
    turn = {"fix": "rx", "rotation": [-1, 0, 0]} if axes else {"fix": "ry", "rotation": [0, -1, 0]}
    compliance, _, end = analysed(strip({"where": END, "axes": axes} | turn))
    assert [compliance, end[2]] == pytest.approx([2 / 12 / 20, 10], rel=1e-3)


def test_a_shells_edge_turns_about_an_oblique_axis_as_a_rigid_body_does():
    """Nothing resists it, so the far end moves by the rotation times its arm."""
    axes, tables = [[3, 4, 0], [0, 0, 1]], strip()
    tables["support"] = [
        {"where": {"x": 0, "y": 0}, "fix": ["x", "y", "z", "rx"], "rotation": [1, 0, 0]},
        {"where": {"x": 0, "y": 0}, "fix": ["ry", "rz"]},
    ]
    tables["support"] = [support | {"axes": axes} for support in tables["support"]]
    compliance, _, end = analysed(tables)
    assert abs(compliance) < 1e-8
    assert end == pytest.approx(np.cross([0.6, 0.8, 0], [20, 1, 0]), abs=1e-4)


@pytest.mark.parametrize("linear", [pytest.param("direct", marks=parallel), "multigrid"])
def test_an_oblique_support_that_is_moved_pushes_along_its_own_axis(linear):
    """A block is stretched along x alone where y is held, so by the motion over its cosine."""
    tables = bar([20, 1, 2], [20, 2, 2], element="incompatible", material=PLAIN, load=[])
    pushed = {"where": END, "axes": [[3, 4, 0], [0, 1, 0]], "fix": "x", "displacement": [0.6, 0, 0]}
    tables["support"] += [pushed, {"where": END, "fix": "y"}]
    compliance, _, end = analysed(tables | {"solver": {"linear": linear}, "buckling": {"modes": 0}})
    assert [compliance, *end] == pytest.approx([2 / 20, 1, 0, 0], abs=2e-3)


def test_a_radial_motion_in_cylindrical_axes_swells_a_square_evenly():
    """The work is then 2 E times the volume and the square of the strain, which is 1."""
    around = {"cylinder": {"from": [0, 0, 0], "to": [0, 0, 1]}}
    points = [(20, 0), (20, 20), (0, 20)]
    rim = [
        {"where": {"x": x, "y": y}, "axes": around, "fix": "x", "displacement": [np.hypot(x, y), 0]}
        for x, y in points
    ]
    sides = [{"where": {name: 0}, "fix": name, "symmetry": False} for name in "xy"]
    tables = strut(load=[], buckling={"modes": 0}) | {"support": rim + sides}
    tables["mesh"] |= {"size": [20, 20], "cells": [1, 1], "element": "linear"}
    compliance, _, end = analysed(tables)
    assert [compliance, *end] == pytest.approx([2 * 20**2, 20, 10], rel=2e-3)


@settings(max_examples=30)
@given(st.integers(0, 10**6))
def test_the_prescribed_motion_satisfies_each_of_two_oblique_supports(seed):
    random, points = np.random.default_rng(seed), np.zeros((1, 3))
    axes = [random.normal(size=(2, 3)).tolist() for _ in range(2)]
    tables = [
        Support(where=1, axes=axes[0], fix="x", displacement=[2, 0, 0]),
        Support(where=1, axes=axes[1], fix="y", displacement=[0, -3, 0]),
    ]
    held = [LocalAxes(table.axes, np.arange(3) == n) for n, table in enumerate(tables)]
    parts = [AppliedSupport(np.ones(1, bool), np.zeros(3, bool), (each,)) for each in held]
    (motion,) = support_motion(tables, parts, points, 3, ["default"])
    local = [node_axes(table.axes, points, 3)[0, n] @ motion for n, table in enumerate(tables)]
    assert local == pytest.approx([2, -3], rel=1e-4)


@pytest.mark.parametrize(("only", "times"), [("static", 0.25), ("buckling", 2.046)])
def test_a_prop_of_the_stress_alone_or_of_the_modes_alone(only, times):
    """Euler's cantilever, and his column that is clamped and pinned."""
    prop = {"where": {"x": 20, "y": 0.5}, "fix": "y", "only": only}
    assert analysed(strut(prop))[1] == pytest.approx(with_shear(times * EULER), rel=0.01)
    sagging = analysed(strut(prop, load={"where": END, "force": [0, 1]}, buckling={"modes": 0}))
    assert sagging[2][1] == pytest.approx(20**3 * 4 * (only == "buckling"), rel=0.01, abs=5)


@parallel
def test_a_wall_of_the_modes_alone_takes_no_load_and_clamps_a_sheet():
    tables = strut({"where": END, "only": "buckling"}, buckling={"modes": 1, "out_of_plane": True})
    tables["material"] = PLAIN | {"thickness": 0.1}
    with discretized(tables) as discretization:
        solution = solved(discretization, 1.0)
        found = [solution.modes.lowest_factor, *out_of_plane_of(solution).load_factors]
    assert found == pytest.approx([0.1 * with_shear(4 * EULER), 0.004 * EULER], rel=0.01)


def test_taylor_with_other_supports_for_the_modes_and_one_that_pushes_obliquely():
    pushed = {"where": END, "axes": [[9, 1], [0, 1]], "fix": "x", "displacement": [-1, 0]}
    prop = {"where": {"x": 10, "y": 0}, "only": "buckling"}
    tables = strut(pushed | {"only": "static"}, prop, optimize=STAGE)
    tables["load"] = {"where": {"y": 1}, "force": [-0.01, 0]}
    with discretized(tables) as discretization:
        assert min(order_of(name, discretization) for name in ("compliance", "buckling")) > 1.8


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"support": {"where": {"x": 0}, "only": "static"}}, 'without those of only = "static"'),
        ({"support": {"where": {"x": 0}, "only": "buckling"}}, "it has no support"),
        (strut({"where": END, "only": "buckling", "displacement": [1, 0]}), "cannot move"),
        (strut({"where": END, "only": "static"}, nonlinear={}), "does not take support.only"),
        (strut({"where": END, "only": "static"}, ultimate={"check": True}), "support.only"),
        (strut({"where": END, "rotation": 1}), "support.rotation: this needs"),
        (strut({"where": END, "axes": [[1, 0, 1], [0, 1, 0]]}), "the third axis is z"),
        (strut({"where": END, "axes": [[1, 1], [0, 1]], "fix": "radial"}), "as x, y and z"),
        (
            strut(
                *({"where": END, "axes": [[1, n], [0, 1]], "displacement": [1, 0]} for n in (0, 1))
            ),
            "an earlier support moves",
        ),
    ],
)
def test_refusals(tables, message):
    with pytest.raises(bucklex.InputError, match=message):
        model_of(strut() | tables)
