"""Unit cells that are optimized against their weakest Bloch wave."""

from contextlib import closing

import numpy as np
import pytest
import pyvista
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import bucklex
from bucklex.analysis.buckling.aggregate import Aggregate
from bucklex.analysis.periodic.cell_design import CellDesign, DesignableCell
from bucklex.analysis.periodic.unit_cell import UnitCell
from bucklex.analysis.periodic.working_set import solve_waves
from bucklex.design.cell_shapes import black_and_white
from bucklex.design.filters.choice import make_filter
from bucklex.optimize.cell_loop import aggregate_of_waves
from bucklex.optimize.taylor import taylor_order
from bucklex.responses.response import Evaluation
from bucklex.runtime.clock import Clock
from cases import CUBIC, NO_PICTURES, assert_same_run, bar, model_of, run, succeed, write_case

STAGE = {"objective": "buckling", "max_volume": 0.4}
STRESS = {2: [-1e-3, -4e-4, 2e-4], 3: [-1e-3, -4e-4, -2e-4, 1e-4, 0, 2e-4]}


def cell(cells, periodic=None, **stage):
    return {
        "mesh": {"size": [1.0, 1.2, 0.9][: len(cells)], "cells": cells},
        "material": {"young": 2.0, "poisson": 0.3},
        "periodic": periodic or {"stress": STRESS[len(cells)], "resolution": 1},
        "buckling": {"modes": 3},
        "optimize": STAGE | stage,
        "output": NO_PICTURES,
    }


def rough(model):
    return 0.6 + 0.3 * np.sin(12.9898 * model.cells.indices)


def design_of(model, density):
    return CellDesign(DesignableCell(model), model.whole_cell_array(density).ravel(), CUBIC)


def some_waves(dimension):
    waves = [(0, 0, 0), (np.pi, 0, np.pi), (0.7, -2.1, 0.4), (0.006, 0.008, 0)]
    return [tuple(map(float, wave[:dimension])) for wave in waves]


@pytest.mark.parallel
@pytest.mark.parametrize("cells", [[8, 7], [4, 3, 4]])
def test_the_waves_that_steer_are_those_of_the_analysis(cells):
    """Reference: DOLFINx's matrices under a constraint, with SLEPc, as for any unit cell."""
    model = model_of(cell(cells))
    design = design_of(model, rough(model))
    with closing(UnitCell(model, rough(model), Clock())) as unit:
        assert unit.stiffness @ design.strain == pytest.approx(STRESS[len(cells)], abs=1e-12)
        unit.set_strain(design.strain)
        for wave in solve_waves(design, some_waves(len(cells)), 2, expected=1e3):
            expected = unit.wave_modes(np.array(wave.phases)).factors[:2]
            assert wave.factors == pytest.approx(expected, rel=1e-5)


@pytest.mark.parallel
@pytest.mark.parametrize("load", ["stress", "strain"])
@pytest.mark.parametrize("cells", [[8, 7], [4, 3, 4]])
def test_the_gradients_include_the_change_of_the_prestress(cells, load):
    model = model_of(cell(cells, {load: STRESS[len(cells)]}))
    own = model.cells.indices

    def buckling(density):
        design = design_of(model, density)
        waves = solve_waves(design, some_waves(len(cells)), 3, expected=10, tolerance=1e-10)
        value, gradient = aggregate_of_waves(design, waves, Aggregate(20))
        return Evaluation(value, gradient[own])

    def compliance(density):
        design = design_of(model, density)
        return Evaluation(design.compliance, design.compliance_gradient()[own])

    for function in (buckling, compliance):
        order = taylor_order(function, rough(model), 0.6 + np.cos(78.233 * own))
        assert order == pytest.approx(2, abs=0.15)


@pytest.mark.parallel
def test_the_filter_reaches_across_the_faces():
    """On a torus, a shift and a filter commute."""
    model = model_of(cell([9, 8]))
    field = np.random.default_rng(0).random((9, 8))
    with closing(make_filter(model, model.case.optimize[0])) as smooth:
        plain, shifted = (
            model.whole_cell_array(smooth.apply(values.ravel()[model.cells.indices]))
            for values in (field, np.roll(field, (4, 3), (0, 1)))
        )
    np.testing.assert_allclose(np.roll(plain, (4, 3), (0, 1)), shifted, atol=1e-12)


@given(st.integers(0, 999), st.floats(0.2, 0.8))
def test_black_and_white_keeps_the_volume_and_the_mirror_and_has_no_hinge(seed, volume):
    density = ndimage.gaussian_filter(np.random.default_rng(seed).random((16, 16)), 1, mode="wrap")
    nothing = np.zeros((16, 16), dtype=bool)
    solid = black_and_white(density + density[::-1], nothing, nothing, volume)
    assert volume - 0.06 < solid.mean() <= volume and (solid == solid[::-1]).all()
    right, up, across = (np.roll(solid, shift, (0, 1)) for shift in ((1, 0), (0, 1), (1, 1)))
    assert not ((solid == across) & (right == up) & (solid != up)).any()


def test_the_stiffest_cell_under_one_stress_is_a_laminate(tmp_path):
    """Theory: no cell is stiffer than Voigt's bound, and layers along the load reach it."""
    tables = cell([20, 20], {"stress": [-1, 0, 0], "waves": "cell"}, objective="compliance")
    summary = run(tables | {"buckling": {"modes": 0}}, tmp_path).summary
    assert summary["feasible"] and summary["greyness"] == 0
    assert summary["compliance"] == pytest.approx(1.2 / (2 * summary["volume_fraction"]), rel=0.03)


@pytest.mark.long
def test_a_run_resumed_on_two_ranks_matches_one_unbroken_rank(tmp_path):
    tables = cell([14, 12], iterations=8, max_compliance_ratio=1.2)
    whole = run(tables, tmp_path / "whole")
    assert whole.history[-1]["load_factor"] > 1.2 * whole.history[0]["load_factor"]
    run(cell([14, 12], iterations=3, max_compliance_ratio=1.2), tmp_path / "parts")
    case = write_case(tmp_path / "case.toml", tables)
    succeed("run", case, "-o", tmp_path / "parts", "--resume", ranks=2)
    assert_same_run(tmp_path / "parts", tmp_path / "whole", 1e-3)


@pytest.fixture(scope="module")
def optimized(tmp_path_factory):
    periodic = {"stress": [-1e-3, 0, 0], "resolution": 2}
    # With the default momentum, rounding decides which local optimum so few cells end in.
    stage = {"mirror": ["x", "y"], "iterations": 130, "filter_radius": 0.08, "momentum": 0.5}
    tables = cell([24, 24], periodic, **stage)
    return run(tables, tmp_path_factory.mktemp("cell"))


@pytest.mark.long
def test_it_beats_the_square_frame_in_black_and_white(optimized, tmp_path):
    """The frame has more material: walls of 6 cells in 24 fill 44%."""
    frame = np.pad(np.zeros((18, 18)), 3, constant_values=1)
    tables = cell([24, 24], {"stress": [-1e-3, 0, 0], "waves": "all", "resolution": 2})
    tables["mesh"]["element"] = "incompatible"
    rival = run(tables | {"optimize": [], "design": {"initial": frame}}, tmp_path).summary
    summary = optimized.summary
    assert summary["feasible"] and summary["bloch"]["certified"]
    assert set(np.unique(optimized.density)) == {0, 1}
    assert summary["bloch"]["load_factor"] > 1.3 * rival["bloch"]["load_factor"]


@pytest.mark.parametrize("tiles", [None, 3])
def test_the_cell_and_its_block_are_closed_and_have_its_volume(optimized, tmp_path, tiles):
    surface = pyvista.read(optimized.export(tmp_path / "cell.stl", tiles=tiles, quiet=True))
    assert surface.is_manifold and surface.connectivity()["RegionId"].max() == 0
    expected = optimized.volume_fraction * 1.2 * (tiles or 1) ** 2
    assert surface.volume == pytest.approx(expected, rel=1e-5)


def test_its_run_folder_is_a_material(optimized, tmp_path):
    """Theory: a bar of it shortens by F L / (E A), with the cell's modulus."""
    tables = bar([40, 2], [20, 2], buckling={"modes": 0}) | {"material": {"cell": optimized.output}}
    young = optimized.summary["engineering_constants"]["young_x"]
    assert run(tables, tmp_path).compliance == pytest.approx(40 / (2 * young), rel=0.01)


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        (cell([8, 8], {"waves": "cell"}), "needs a load"),
        (cell([8, 8], method="level-set"), "does not take another method"),
        (cell([8, 8], max_stress=1), "does not take stress"),
        (cell([8, 8], {"strain": [-1, 0, 0]}, max_compliance=1), "Give periodic.stress"),
    ],
)
def test_what_a_cell_does_not_take_is_refused(tables, words):
    with pytest.raises(bucklex.InputError, match=words):
        model_of(tables)
