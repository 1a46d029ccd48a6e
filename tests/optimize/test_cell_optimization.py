"""Unit cells that are optimized against their weakest Bloch wave."""

from contextlib import closing

import numpy as np
import pytest
import pyvista
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, sparse
from scipy.linalg import eigh

import bucklex
from bucklex.analysis.buckling.aggregate import Aggregate
from bucklex.analysis.periodic.working_set import WallWaves
from bucklex.analysis.solution import solve
from bucklex.design.cell_shapes import black_and_white
from bucklex.design.filters.choice import make_filter
from bucklex.discretization.periodic.hermitian import HermitianPencil
from bucklex.optimize.taylor import taylor_order
from bucklex.responses.registry import BUILT_IN
from bucklex.responses.response import Aggregation
from cases import (
    CUBIC,
    NO_PICTURES,
    assert_same_run,
    bar,
    discretized,
    model_of,
    run,
    succeed,
    write_case,
)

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


def with_a_hole(model):
    """The cells of the hole are nearly empty, so the waves leave them out."""
    indices = model.cell_grid_indices
    return np.where(((indices >= 1) & (indices <= 2)).all(axis=0), 0.008, rough(model))


def some_waves(dimension):
    waves = [(0, 0, 0), (np.pi, 0, np.pi), (0.7, -2.1, 0.4), (0.006, 0.008, 0)]
    return [tuple(map(float, wave[:dimension])) for wave in waves]


def dense_factors(solution, phases):
    """By LAPACK, with the nodes paired by their coordinates. One rank only."""
    model, discretization, (case,) = solution.model, solution.discretization, solution.load_cases
    geometric = discretization.geometric_stiffness(case.name)
    matrices = (
        geometric.operator(solution.design, case.displacement).matrix[:, :],
        discretization.stiffness.matrix(solution.design)[:, :],
    )
    crossed, inside = np.divmod((model.node_coordinates / model.extent).round(9), 1)
    leaders = np.unique(inside, axis=0, return_inverse=True)[1]
    by_node = np.eye(leaders.max() + 1)[leaders] * np.exp(1j * crossed @ phases)[:, None]
    # Without a phase, the first node is held against the translations.
    constraint = np.kron(by_node if any(phases) else by_node[:, 1:], np.eye(model.dimension))
    inverses = eigh(*(constraint.conj().T @ m @ constraint for m in matrices), eigvals_only=True)
    return -1 / inverses[inverses < 0]


@pytest.mark.parametrize("cells", [[8, 7], [4, 3, 4]])
def test_the_waves_that_steer_are_those_of_a_dense_solver(cells):
    with discretized(cell(cells)) as discretization:
        solution = solve(discretization, rough(discretization.model), CUBIC)
        for wave in some_waves(len(cells)):
            found = WallWaves(solution, expected=1e3).solved([wave], 2).modes.factors
            assert found == pytest.approx(dense_factors(solution, wave)[:2], rel=1e-5)


@pytest.mark.parallel
def test_the_void_that_the_waves_leave_out_adds_no_stiffness():
    """Reference: all cells, with void too soft to count. Only the prestress feels the other."""
    tables, wave = cell([8, 7]), (0.006, 0.008)
    with discretized(tables | {"design": {"void_stiffness": 1e-12}}) as discretization:
        density = np.where((holed := with_a_hole(discretization.model)) < 0.01, 0, holed)
        solution = solve(discretization, density, CUBIC)
        whole = discretization.bloch_solver(solution.design, solution.load_cases[0].displacement)
        (expected,) = whole.modes({wave: 2})
    with discretized(tables) as discretization:
        found = WallWaves(solve(discretization, density, CUBIC), None).solved([wave], 2).modes
    assert found.factors == pytest.approx(expected.factors, rel=1e-4)


@pytest.mark.parallel
@pytest.mark.parametrize("load", ["stress", "strain"])
@pytest.mark.parametrize("cells", [[8, 7], [4, 3, 4]])
@pytest.mark.parametrize("design", [rough, with_a_hole])
def test_the_gradients_include_the_change_of_the_prestress(cells, load, design):
    with discretized(cell(cells, {load: STRESS[len(cells)]})) as discretization:
        model = discretization.model
        direction = (0.6 + np.cos(78.233 * model.cells.indices)) * np.minimum(design(model), 0.3)
        for name in ("buckling", "compliance"):

            def objective(density, name=name):
                solution = solve(discretization, density, CUBIC)
                if name == "buckling":
                    solution = WallWaves(solution, 10).solved(some_waves(len(cells)), 3, 1e-10)
                return BUILT_IN[name].objective(solution, Aggregation(Aggregate(20), 8))

            assert taylor_order(objective, design(model), direction) == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize("load", ["stress", "strain"])
def test_more_material_improves_the_objective_of_stiffness_under_either_load(load):
    with discretized(cell([8, 7], {load: STRESS[2]})) as discretization:
        solution = solve(discretization, rough(discretization.model), CUBIC)
        assert (BUILT_IN["compliance"].objective(solution, None).gradient < 0).all()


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


def test_black_and_white_pays_for_hinges_with_thick_walls_and_not_with_braces():
    """A wall with a grey core, and a diagonal brace whose cells touch at their corners."""
    density, nothing = 0.7 * np.eye(20), np.zeros((20, 20), dtype=bool)
    density[:, :8], density[:, 3:5] = 1, 0.85
    solid = black_and_white(density, nothing, nothing, density.mean())
    assert solid.diagonal().all() and solid[:, 3:5].all() and ndimage.label(solid)[1] == 1


def test_the_strain_of_a_nearly_void_node_does_not_hide_a_mode():
    """Theory: each entry of a diagonal pencil has the factor -K / G."""
    stiffness, geometric = (
        sparse.diags_array(np.array(entries), format="csr")
        for entries in ([1, 1, 1e-9, 1e-9], [-0.1, -0.05, 1e-5, 1e-5])
    )
    modes = HermitianPencil(stiffness, geometric, 2).modes(2, 1.0, None)
    assert modes.factors == pytest.approx([10, 20])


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


@pytest.mark.quick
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
