"""The estimate of the ultimate load, and a sheet's folding, as an optimizer sees them."""

import numpy as np
import pytest

import bucklex
from bucklex.analysis.solution import ModeRequest
from bucklex.responses.load_factor import LoadFactor
from bucklex.responses.ultimate import UltimateEstimate
from cases import NO_PART, bar, column, discretized, order_of, run, solved
from collapse_cases import column_length, perrys_load, pinned_column

pytestmark = pytest.mark.parallel

STAGE = {"objective": "ultimate", "max_volume": 0.5, "filter_radius": 0.3, "beta": 3}
YIELDING = {"young": 1.0, "poisson": 0.3, "yield_stress": 0.02}
GUIDED = {"modes": 3, "out_of_plane": False}
END = {"x": 2, "y": [0.4, 0.6]}


def estimate(tables):
    with discretized(tables) as discretization:
        return UltimateEstimate().value(solved(discretization, 1.0))


@pytest.mark.parametrize("slenderness", [0.5, 1, 1.5])
def test_a_column_has_perrys_load(slenderness):
    """A rectangle's plastic modulus is 1.5 times its elastic one, as if its bow were smaller."""
    tables = pinned_column(slenderness)
    tables["mesh"]["element"] = "incompatible"
    expected = perrys_load(slenderness, column_length(slenderness) / 300 / 1.5)
    assert estimate(tables) == pytest.approx(expected, rel=0.015)


def test_a_tie_has_its_yield_load():
    material = YIELDING | {"poisson": 0.0, "thickness": 2.0}
    tables = bar([4, 1], [8, 2], force=0.01, material=material, buckling=GUIDED)
    assert estimate(tables) == pytest.approx(0.02 * 2 / 0.01)


def test_a_cantilever_has_about_the_load_of_its_plastic_hinge():
    """The hinge's moment is yield_stress h^2 / 4. The mean of the tenth power gives 7.7% more."""
    tables = bar([40, 1], [160, 16], element="incompatible", material=YIELDING)
    tables |= {"load": [{"where": {"x": 40}, "force": [0, -1e-4]}], "buckling": {"modes": 0}}
    assert estimate(tables) == pytest.approx(1.077 * 0.02 / 4 / 40e-4, rel=0.03)


TWO_CASES = [
    {"where": END, "force": [-1e-3, 0], "case": "pressed"},
    {"where": END, "force": [0, -2e-4], "case": "bent"},
    {"where": END, "force": [-1e-5, 0], "preload": True},
]
SHEET = {"material": YIELDING | {"thickness": 0.2}, "buckling": {"modes": 3}}
CASES = {
    "guided": column((14, 7), material=YIELDING, buckling=GUIDED),
    "elastic": column((14, 7)),
    "no modes": column((14, 7), material=YIELDING, buckling={"modes": 0}),
    "3D": bar([2, 0.8, 0.6], [8, 4, 3], force=-1e-3, material=YIELDING),
    "sheet": column((14, 7), **SHEET),
    "sheet with a preload": column((14, 7), load=TWO_CASES, **SHEET),
    "sheet with a rigid end": column(
        (14, 7),
        rigid=[{"where": {"x": 2}, "at": [2.3, 0.5]}],
        load=[{"where": {"x": 2}, "force": [-1e-3, 0]}],
        **SHEET,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_second_order(name):
    with discretized(CASES[name] | {"optimize": STAGE}) as discretization:
        assert order_of("ultimate_estimate", discretization) == pytest.approx(2, abs=0.1)


def test_a_problem_gives_the_gradient_of_the_estimate():
    """Against central differences."""
    with bucklex.Problem(bucklex.Case(**CASES["guided"])) as problem:
        rough, direction = np.random.default_rng(0).uniform(0.5, 0.9, (2, *problem.shape))
        gradient = problem.solve(rough).gradient("ultimate_estimate")
        low, high = (
            problem.solve(rough + step * direction).value("ultimate_estimate")
            for step in (-1e-5, 1e-5)
        )
    assert (gradient * direction).sum() == pytest.approx((high - low) / 2e-5, rel=1e-5)


def test_a_stage_sees_eulers_load_out_of_the_plane():
    material = {"young": 1.0, "poisson": 0.0, "thickness": 0.1}
    with discretized(bar([10, 1], [40, 4], material=material)) as discretization:
        solution = solved(discretization, 1.0, modes=ModeRequest(2, folds=True))
        factor = LoadFactor().value(solution)
    assert factor == pytest.approx(np.pi**2 * 0.1**3 / 12 / 20**2, rel=3e-3)


def test_a_sheet_is_designed_against_folding_unless_its_stage_is_idealized(folder):
    """The folding is that of the final check, which solves it anew."""
    stage = {"objective": "volume", "min_load_factor": 0.06, "iterations": 30, "beta": 2}
    material = {"young": 1.0, "poisson": 0.3, "thickness": 0.1}
    tables = column((16, 8), material=material, part=NO_PART, buckling={"modes": 2})
    tables["load"] = [{"where": END, "force": [-5e-4, 0]}]
    seeing, blind = (
        run(tables | {"optimize": stage | {"idealized": flag}}, folder / str(flag)).summary
        for flag in (False, True)
    )
    assert seeing["feasible"] and seeing["out_of_plane"]["load_factors"][0] < 0.07
    assert not blind["feasible"] and blind["out_of_plane"]["load_factors"][0] < 0.03


def test_yield_alone_sizes_a_tie(folder):
    """Half the section carries the force at the yield stress. The optimizer keeps 6% in hand."""
    material = YIELDING | {"poisson": 0.0}
    tables = bar([2, 1], [8, 4], force=0.01, material=material, buckling=GUIDED, part=NO_PART)
    stage = {"objective": "volume", "iterations": 25, "beta": 0.01, "penalty": 1}
    summary = run(tables | {"optimize": stage, "ultimate": {"check": False}}, folder).summary
    assert summary["responses"]["ultimate_estimate"] == pytest.approx(1.06, abs=0.01)
    assert summary["volume_fraction"] == pytest.approx(0.53, rel=0.15)
