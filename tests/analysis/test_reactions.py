"""Reactions, and the stress of each load case. The expected values are from statics."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bucklex
from bucklex.responses.results.metrics import metrics_of
from cases import bar, discretized, run, solved

pytestmark = pytest.mark.parallel
STATIC = {"modes": 0}


def figures(tables):
    with discretized(tables | {"buckling": STATIC}) as discretization:
        return metrics_of(solved(discretization, 1))


def near(values, tolerance=1e-6):
    return pytest.approx(values, abs=tolerance)


@pytest.mark.parametrize(
    ("keys", "solver"),
    [({"element": "quadratic"}, {}), ({"element": "linear"}, {"linear": "multigrid"})],
    ids=["assembled", "voxels"],
)
def test_a_cantilever_is_held_by_its_load_and_that_times_its_length(keys, solver):
    load = [{"where": {"x": 8}, "force": [1, 0, -3]}]
    tables = bar([8, 2, 2], [8, 4, 4], load=load, solver=solver, **keys)
    found = figures(tables)
    wall = found.reactions["support-1"]
    assert wall.at == near([0, 1, 1]) and wall.force == near([-1, 0, 3], 1e-3)
    assert wall.moment == near([0, -24, 0], 1e-2) and found.imbalance < 1e-4


@settings(max_examples=5)
@given(st.integers(0, 9), st.floats(0.5, 9), st.floats(0, 2))
def test_a_beam_on_two_pins_shares_its_loads_by_the_lever_rule(place, force, gravity):
    """A load on a support itself counts too."""
    support = [
        {"where": {"x": 0, "y": 0}, "name": "pin"},
        {"where": {"x": 10, "y": 0}, "fix": "y"},
    ]
    load = [{"where": {"x": place, "y": 0}, "force": [0, -force]}]
    load.append({"gravity": [0, -gravity - 0.1]})
    material = {"young": 1.0, "poisson": 0.3, "density": 1.0}
    found = figures(bar([10, 1], [10, 2], support=support, load=load, material=material))
    half_weight = 5 * (gravity + 0.1)
    assert found.reactions["pin"].force == near([0, half_weight + force * (1 - place / 10)])
    assert found.reactions["support-2"].force == near([0, half_weight + force * place / 10])
    assert found.imbalance < 1e-8


def test_an_oblique_roller_pushes_along_its_normal():
    roller = {"where": {"x": 10, "y": 0}, "axes": [[1, 1], [-1, 1]], "fix": "y"}
    load = [{"where": {"x": 5, "y": 0}, "force": [0, -2]}]
    found = figures(bar([10, 1], [10, 2], support=[{"where": {"x": 0, "y": 0}}, roller], load=load))
    assert found.reactions["support-1"].force == near([1, 1])
    assert found.reactions["support-2"].force == near([-1, 1])


def test_springs_side_by_side_share_a_load_by_their_stiffness():
    spring = [{"where": {"x": 0}, "stiffness": [k, k]} for k in (1, 3, 3)]
    found = figures(bar([4, 1], [8, 2], -14, support=[], spring=spring))
    assert found.reactions["spring-1"].force == near([2, 0])
    assert found.reactions["spring-2"].force == near([6, 0]) and found.imbalance < 1e-8


def test_a_held_rigid_body_has_its_moment_about_its_point():
    rigid = [{"where": {"x": 0}, "at": [-1, 0.5], "fix": ["x", "y", "rz"]}]
    load = [{"where": {"x": 4}, "force": [0, -2]}]
    found = figures(bar([4, 1], [8, 2], support=[], rigid=rigid, load=load))
    body = found.reactions["rigid-1"]
    assert body.force == near([0, 2], 1e-4) and body.moment == near([10], 1e-4)
    assert found.imbalance < 1e-5


@pytest.mark.parametrize("is_heated", [False, True])
def test_a_bar_between_walls_pushes_with_its_stiffness_times_its_misfit(is_heated):
    far = {"where": {"x": 4}} | ({} if is_heated else {"displacement": [-0.04, 0]})
    material = {"young": 50.0, "poisson": 0, "expansion": 0.01}
    support = [{"where": {"x": 0}, "fix": "x"}, far | {"fix": "x"}]
    support.append({"where": {"x": 0, "y": 0}, "fix": "y"})
    load = [{"temperature": 1}] * is_heated
    found = figures(bar([4, 1], [8, 2], support=support, material=material, load=load))
    forces = [reaction.force for reaction in found.reactions.values()]
    np.testing.assert_allclose(forces, [[0.5, 0], [-0.5, 0], [0, 0]], atol=1e-8)


def test_the_clamped_edge_of_a_shell_takes_the_moment():
    tables = bar([6, 1], [6, 2], element="shell", load=[{"where": {"x": 6}, "force": [0, 0, 1]}])
    found = figures(tables | {"material": {"young": 1e6, "poisson": 0, "thickness": 0.1}})
    assert found.reactions["support-1"].moment == near([0, 6, 0], 1e-4) and found.imbalance < 1e-6


def test_each_load_case_has_its_reactions_and_its_stress_and_the_highest_is_named(folder):
    pulls = {"light": 2, "heavy": 6}
    load = [{"where": {"x": 4}, "force": [pull, 0], "case": name} for name, pull in pulls.items()]
    load.append({"where": {"x": 4}, "force": [1, 0], "preload": True})
    tables = bar([4, 2], [8, 4], load=load, material={"young": 1e3, "poisson": 0}, buckling=STATIC)
    summary = run(tables, folder).summary
    for name, pull in pulls.items():
        assert summary["cases"][name]["reactions"]["support-1"]["force"] == near([-pull - 1, 0])
        assert summary["cases"][name]["max_stress"] == near((pull + 1) / 2)
    assert summary["reactions"] == summary["cases"]["light"]["reactions"]
    assert summary["max_stress_case"] == "heavy" and summary["max_stress"] == near(3.5)
    assert (
        "<td>heavy<td>support-1<td>(-7, 0)<td>0<td>(0, 1)" in (folder / "report.html").read_text()
    )


@pytest.mark.quick
def test_two_reactions_of_one_name_are_refused():
    support = [{"where": {"x": 0}, "name": "support-2"}, {"where": {"y": 0}}]
    with pytest.raises(bucklex.InputError, match="two reactions would have the name 'support-2'"):
        bucklex.Case(**bar([4, 1], [8, 2], support=support))
