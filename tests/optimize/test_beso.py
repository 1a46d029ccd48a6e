"""BESO, linear and nonlinear."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bucklex
from bucklex import Extension, SolverError
from bucklex.commands.steps.extensions import load_extensions
from bucklex.design.threshold import best_cells
from cases import NO_PART, ROOT, bar, cantilever, run, summary_of

STAGE = {"method": "beso", "objective": "compliance", "max_volume": 0.5, "filter_radius": 7}
STAGE |= {"evolution_rate": 0.04, "iterations": 60}
CELLS = (64, 16)


@settings(max_examples=40)
@given(st.integers(0, 2**32), st.floats(0, 1), st.sampled_from([1e-20, 1, 1e20]), st.booleans())
def test_the_threshold_takes_the_best_cells_that_fit(seed, fraction, scale, tied):
    random = np.random.default_rng(seed)
    values = 1.0 * scale * (random.integers(-1, 2, 200) if tied else random.normal(size=200))
    volumes = random.uniform(0.5, 2, 200) * (random.random(200) > 0.1)
    most, chosen = (
        fraction * volumes.sum(),
        best_cells(1.0 * values, volumes, fraction * volumes.sum(), np.arange(200)),
    )
    assert most - 2 < volumes @ chosen <= most + 1e-9
    left = ~chosen & (volumes > 0)
    assert values[chosen].min(initial=np.inf) >= values[left].max(initial=-np.inf)


@pytest.fixture(scope="module")
def linear(tmp_path_factory):
    return run(
        cantilever(CELLS, 1e-3, part=NO_PART, optimize=STAGE), tmp_path_factory.mktemp("linear")
    )


def test_the_linear_design_is_black_and_white_symmetric_and_converged(linear):
    assert linear.summary["converged"] and linear.volume_fraction == pytest.approx(0.5, abs=0.003)
    assert set(linear.density.ravel()) == {0, 1}
    np.testing.assert_array_equal(linear.density, linear.density[:, ::-1])
    volumes = [row["volume_fraction"] for row in linear.history]
    np.testing.assert_allclose(np.divide(volumes[1:10], volumes[:9]), 0.96, atol=0.004)


def test_a_small_load_gives_the_linear_design(tmp_path, linear):
    result = run(cantilever(CELLS, 1e-9, part=NO_PART, optimize=STAGE, nonlinear={}), tmp_path)
    np.testing.assert_array_equal(result.density, linear.density)


@pytest.mark.long
def test_a_large_load_gives_an_asymmetric_design_that_beats_the_linear_one(tmp_path, linear):
    """By far more than its own scatter, which another evolution rate shows."""
    result, other = (
        run(
            cantilever(CELLS, 0.6, part=NO_PART, optimize=STAGE | change, nonlinear={}),
            tmp_path / str(number),
        )
        for number, change in enumerate([{}, {"evolution_rate": 0.05}])
    )
    assert result.feasible and np.abs(result.density - result.density[:, ::-1]).mean() > 0.05
    assert other.compliance == pytest.approx(result.compliance, rel=0.02)
    rival = cantilever(CELLS, 0.6, nonlinear={}, design={"initial": linear.output})
    assert run(rival, tmp_path / "linear").compliance > 1.15 * result.compliance


@pytest.mark.parallel
def test_an_extensions_response_can_be_the_objective(folder):
    """Theory: the tip's movement along the load is the compliance over the force."""
    extension = Extension()

    @extension.response
    def sag(state):
        return state.mean(-state.u[1], {"x": 200, "y": [18, 32]})

    stage = STAGE | {"iterations": 8}
    expected = run(cantilever((32, 8), 0.1, part=NO_PART, optimize=stage), folder / "compliance")
    tables = cantilever(
        (32, 8), 0.1, part=NO_PART, optimize=stage | {"objective": None, "minimize": "sag"}
    )
    result = run(tables, folder / "sag", extensions=[extension])
    assert result.volume_fraction < 0.8
    np.testing.assert_array_equal(result.density, expected.density)


def test_it_raises_a_frequency_as_far_as_the_density_method(tmp_path):
    case, found = ROOT / "examples/frequency.toml", []
    small = {"mesh.cells": [40, 20], "output.pictures": False, "part.check": False}
    stage = {"method": "beso", "maximize": "omega_squared", "max_volume": 0.4}
    for changes in ({}, {"optimize": stage | {"evolution_rate": 0.04, "iterations": 40}}):
        extensions = load_extensions([str(case.with_suffix(".py"))])
        loaded = bucklex.load_case(case, small | changes)
        found.append(bucklex.run(loaded, tmp_path, overwrite=True, extensions=extensions))
    grey, crisp = (result.summary["responses"]["omega_squared"] for result in found)
    assert found[1].feasible and crisp > 0.95 * grey


@pytest.mark.parallel
def test_kept_regions_stay_and_additions_are_capped(folder):
    regions = [
        {"where": {"center": [100, 25], "radius": 12}, "keep": "void"},
        {"where": {"x": [190, 200], "y": [40, 50]}, "keep": "solid"},
    ]
    stage = STAGE | {"iterations": 12, "max_addition": 0.005, "evolution_rate": 0.1}
    result = run(cantilever((40, 10), 0.1, region=regions, part=NO_PART, optimize=stage), folder)
    assert not result.density[19:21, 4:6].any() and result.density[38:, 8:].all()
    for before, row in zip(result.history, result.history[1:], strict=False):
        removed = before["volume_fraction"] - row["volume_fraction"]
        assert (row["change"] - removed) / 2 <= 0.005 + 1e-12


@pytest.mark.parallel
def test_a_step_that_cuts_the_load_path_is_taken_back(folder, log):
    """In even tension all cells are alike, so a fast step removes whole sections."""
    stage = STAGE | {"evolution_rate": 0.4, "max_volume": 0.3, "iterations": 4}
    result = run(
        cantilever((24, 6), 0.1, part=NO_PART, optimize=stage | {"filter_radius": 12}), folder
    )
    assert "taken back" in log.text
    compliances = np.array([row["compliance"] for row in result.history])
    assert (compliances[1:] < 1.5 * compliances[:-1]).all() and result.volume_fraction < 0.8


@pytest.mark.parametrize("sharpness", [1, 8])
def test_it_goes_on_from_a_lighter_density_stage_grey_or_crisp(tmp_path, sharpness):
    first = {"objective": "compliance", "max_volume": 0.4, "beta": sharpness}
    stages = [first | {"iterations": 3 * sharpness}, STAGE | {"max_volume": 0.6}]
    result = run(cantilever((48, 12), 0.1, part=NO_PART, optimize=stages), tmp_path)
    assert result.volume_fraction == pytest.approx(0.6, abs=0.02)
    assert result.compliance < result.history[3 * sharpness - 1]["compliance"]


def test_a_design_with_a_gap_is_warned_of(tmp_path):
    gap = {"where": {"x": [90, 110]}, "keep": "void"}
    assert (
        "CARRIED BY VOID"
        in run(cantilever((20, 5), 0.1, region=gap), tmp_path).summary["warnings"][0]
    )


def test_too_little_material_ends_with_the_last_good_design(tmp_path):
    """A column that is thinned until it buckles or parts."""
    stage = STAGE | {"max_volume": 0.1, "evolution_rate": 0.2, "filter_radius": 0.4}
    with pytest.raises(SolverError, match="llow more material"):
        run(
            bar(
                [8, 1],
                [24, 4],
                -2e-3,
                nonlinear={},
                buckling={"modes": 0},
                part=NO_PART,
                optimize=stage,
            ),
            tmp_path,
        )
    summary, density = summary_of(tmp_path), np.load(tmp_path / "density.npy")
    assert summary["status"] == "failed" and summary["volume_fraction"] == pytest.approx(
        density.mean()
    )
    again = bar(
        [8, 1], [24, 4], -2e-3, nonlinear={"imperfection": 1e-3}, design={"initial": tmp_path}
    )
    assert run(again, tmp_path / "again").compliance == pytest.approx(
        summary["compliance"], rel=0.05
    )
