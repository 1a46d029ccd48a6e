"""The matrix-free voxel engine, against the assembled matrices and the direct solver."""

import re
from contextlib import closing

import numpy as np
import pytest

from bucklex.discretization.assembled.discretization import AssembledDiscretization
from bucklex.discretization.density import DensityField
from bucklex.discretization.voxel.discretization import VoxelDiscretization
from bucklex.discretization.voxel.galerkin import precision_of
from bucklex.runtime.clock import Clock
from bucklex.runtime.parallel import global_max, global_sum
from cases import (
    CUBIC,
    NO_PART,
    aggregated,
    assert_same_run,
    bar,
    discretized,
    order_of,
    run,
    solved,
    succeed,
    write_case,
)
from discretization.test_fields import heated, warmed

parallel = pytest.mark.parallel
MULTIGRID = {"linear": "multigrid"}


def random_box(seed):
    """Any counts and edges, either element, any material, and supports on odd nodes."""
    random = np.random.default_rng(seed)
    cells, size = random.integers([2, 1, 1], [12, 8, 20]), random.uniform(0.5, 2, 3)
    tables = bar(size.tolist(), cells.tolist(), element=["linear", "incompatible"][seed % 2])
    tables["support"].append({"where": {"y": 0, "x": [0, size[0] / 2]}, "fix": "xyz"[seed % 3]})
    tables["region"] = [{"where": {"x": [size[0] / 2, size[0]]}, "young": 7e10}]
    tables["material"] = {"young": 2e11, "poisson": random.uniform(0, 0.45)}
    if seed % 3 == 0:
        root = random.normal(size=(6, 6))
        tables |= {"material": {"stiffness": (root @ root.T + np.eye(6)).tolist()}, "region": []}
    return tables | {"solver": MULTIGRID | {"levels": 2 + seed % 3}}


def assert_close(found, expected, tolerance=1e-12):
    assert global_max(np.abs(found - expected)) <= tolerance * global_max(np.abs(expected))


@parallel
@pytest.mark.parametrize("seed", range(8))
def test_every_product_equals_the_assembled_one(seed):
    with (
        discretized(random_box(seed)) as voxels,
        closing(AssembledDiscretization(voxels.model, Clock())) as matrices,
    ):
        assert isinstance(voxels, VoxelDiscretization)
        model, weights = voxels.model, np.array([0.5, 0, 2])
        design = DensityField(0.5 + np.sin(model.cells.indices**2) / 2, CUBIC)
        block, u = model.noise(3, 1), model.noise(1, 2)[:, 0] + ~model.free

        def products(discretization):
            stiffness, geometric = (
                discretization.stiffness,
                discretization.geometric_stiffness("default"),
            )
            operator = stiffness.system(design).operator
            return [
                operator.multiply(block),
                operator.multiply(block[:, 0]),
                operator.diagonal() * model.free,
                stiffness.internal_force(design, u),
                stiffness.sensitivity(design, block[:, 0], u),
                stiffness.modal_sensitivity(design, block, weights),
                stiffness.cell_energies(design, u),
                geometric.operator(design, u).multiply(block),
                *geometric.partials(design, u, block, weights),
            ]

        for found, expected in zip(products(voxels), products(matrices), strict=True):
            assert_close(found, expected)


@parallel
@pytest.mark.parametrize("seed", [pytest.param(1, marks=pytest.mark.quick), 0, *range(2, 6)])
def test_the_coarser_operators_are_galerkin_products(seed):
    """x . A x is the same on a coarser grid as for x interpolated to the finest."""
    with discretized(random_box(seed)) as voxels:
        design = DensityField(0.6 + np.sin(voxels.model.cells.indices**2) / 3, CUBIC)
        operator, multigrid = voxels.stiffness.system(design)
        coarse = multigrid.coarsest.noise(1, 0)
        expected = global_sum(coarse * multigrid.coarse_stiffness.multiply(coarse))
        x = multigrid.coarsest.consistent(coarse)
        for transfer, level in zip(
            multigrid.transfers[::-1], multigrid.cycle.levels[::-1], strict=True
        ):
            transfer.add_prolongation(x, finer := transfer.fine.zeros(1, np.float64))
            x, single = finer, finer.astype(precision_of(multigrid.transfers.index(transfer)))
            if transfer is multigrid.transfers[0]:
                single[:, operator.grid.fixed] = 0
            energy = global_sum(single.T * level.multiply(single.T)) * operator.unit
            assert energy == pytest.approx(expected, rel=1e-4)


def thin_walls(cells):
    """A tube with bulkheads, all one cell thick, in void a million times softer."""
    x, y, z = np.indices(cells)
    inside = (y >= 2) & (y <= cells[1] - 2) & (z >= 1) & (z <= cells[2] - 3)
    walls = (y == 2) | (y == cells[1] - 2) | (z == 1) | (z == cells[2] - 3) | (x % 13 == 5)
    return 1.0 * (inside & walls | (x == cells[0] - 1))


@parallel
@pytest.mark.parametrize(("young", "void"), [(2e11, 1e-6), (1e-20, 1e-6), (1, 1e-9)])
def test_thin_walls_are_solved_to_full_accuracy_in_any_units(log, young, void):
    cells, found = [37, 14, 11], []
    log.set_level("DEBUG", logger="bucklex.solvers.linear")
    for solver in ({}, MULTIGRID | {"levels": 3}):
        tables = bar([3.7, 1.4, 1.1], cells, element="incompatible", solver=solver)
        tables |= {"material": {"young": young, "poisson": 0.3}, "design": {"void_stiffness": void}}
        tables["load"][0]["force"] = [-1, 0.3, 0.2]
        with discretized(tables | {"buckling": {"modes": 0}}) as discretization:
            found.append(solved(discretization, thin_walls(cells)))
            solved(discretization, thin_walls(cells), found[-1].warm_start())
    assert found[1].compliance == pytest.approx(found[0].compliance, rel=1e-9)
    cold, warm = map(int, re.findall(r"multigrid: (\d+) steps", log.text))
    assert cold < 100 and warm <= 2


@parallel
def test_the_eigensolvers_agree_with_shift_invert():
    cells, found = [32, 12, 10], {}
    for name in ("shift-invert", "multilevel", "block"):
        tables = bar(
            [16, 1.5, 1], cells, element="incompatible", buckling={"modes": 3, "solver": name}
        )
        with discretized(tables | {"solver": {} if name == "shift-invert" else MULTIGRID}) as each:
            solution, gradient = aggregated(each, 0.5 + thin_walls(cells) / 2, 25)
            found[name] = solution.modes.factors, gradient
    exact, exact_gradient = found.pop("shift-invert")
    for name, factor_error, gradient_error in [("multilevel", 5e-3, 0.05), ("block", 1e-5, 3e-3)]:
        factors, gradient = found[name]
        assert (factors >= exact * (1 - 1e-6)).all()
        assert factors[0] == pytest.approx(exact[0], rel=factor_error)
        error = global_sum((gradient - exact_gradient) ** 2) / global_sum(exact_gradient**2)
        assert error < gradient_error**2


@parallel
def test_taylor_with_every_kind_of_load():
    stage = {"objective": "buckling", "max_stress": 1, "filter_radius": 0.5, "ks": 5}
    tables = warmed(bar([3, 1, 0.7], [9, 4, 3], -1e-2, "incompatible", optimize=stage))
    tables["material"]["density"] = 1
    tables["load"].append({"gravity": [-3e-3, 0, 0], "case": "weight"})
    tables["support"].append({"where": {"x": 3, "y": 0}, "fix": "y", "displacement": [0, 1e-2, 0]})
    tables |= {"solver": MULTIGRID, "buckling": {"modes": 2, "solver": "block"}}
    with discretized(tables, [heated(30.0)]) as voxels:
        assert isinstance(voxels, VoxelDiscretization)
        for name in ("compliance", "stress", "buckling"):
            assert order_of(name, voxels) == pytest.approx(2, abs=0.1), name


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({}, "matrix-free"),
        (
            {"mesh": {"size": [4, 1, 1], "cells": [4, 2, 2], "element": "quadratic"}},
            "quadratic cells",
        ),
        ({"spring": {"where": {"x": 4}, "stiffness": [0, 1, 0]}}, "matrix-free"),
    ],
)
def test_the_log_says_which_engine_runs_and_why(tmp_path, log, change, said):
    run(bar([4, 1, 1], [4, 2, 2], solver=MULTIGRID, buckling={"modes": 0}) | change, tmp_path)
    assert said in log.text


def braced_tower(cells):
    """Four legs with braces whose cells meet only at their edges, and a crumb in the void."""
    x, y, z = np.indices(cells)
    on_face = [(y < 2) | (y >= cells[1] - 2), (z < 2) | (z >= cells[2] - 2)]
    legs, crumb = on_face[0] & on_face[1], (x == 9) & (y == 5) & (z == 5)
    return legs | crumb | (x >= cells[0] - 2), on_face[1] & (y == x % cells[1])


@pytest.mark.long
@parallel
@pytest.mark.parametrize("hinged", [False, True])
def test_a_black_and_white_design_is_certified_without_its_void(folder, log, hinged):
    """Reference: the direct solver on the whole box, void included."""
    frame, braces = braced_tower(cells := [26, 11, 10])
    tables = bar(
        [26, 11, 10], cells, element="linear", design={"initial": frame | (braces & hinged)}
    )
    tables["load"] = [tables["load"][0] | {"case": "down"}]
    tables["load"].append({"where": {"x": 26}, "force": [-1, 0.1, 0], "case": "aside"})
    expected, result = (
        run(tables, folder / "whole"),
        run(tables | {"solver": MULTIGRID}, folder / "part"),
    )
    causes = [
        [text.partition(",")[0] for text in r.summary["warnings"]] for r in (result, expected)
    ]
    assert result.certified and causes[0] == causes[1]
    # Less void is less stiffness. A chain of hinges has no other, so only there does it show.
    ratios = np.divide(result.load_factors, expected.load_factors)
    assert (ratios < 1 + 1e-5).all() and (ratios > (0.95 if hinged else 0.998)).all()
    assert log.text.count("Factorizing the") == 1 + hinged
    moved = np.abs(result.modes[0]).max(axis=1) > 0
    assert 0.2 < moved.mean() < 0.9
    if not hinged:  # The braces' modes come in pairs.
        np.testing.assert_allclose(result.modes[0][moved], expected.modes[0][moved], atol=0.05)


def test_void_that_carries_load_is_not_left_out(tmp_path, log):
    design = {"initial": braced_tower(cells := [26, 11, 10])[0], "void_stiffness": 0.05}
    result = run(
        bar([26, 11, 10], cells, element="linear", design=design, solver=MULTIGRID), tmp_path
    )
    assert not result.certified and "it carries a part of the load" in log.text


def optimization(iterations):
    stage = {"objective": "buckling", "max_volume": 0.5, "iterations": iterations}
    tables = bar(
        [3, 1, 1.3], [15, 7, 9], part=NO_PART, optimize=stage, solver=MULTIGRID | {"levels": 3}
    )
    return tables | {"buckling": {"modes": 3, "max_modes": 3}}


@pytest.mark.long
def test_a_run_resumed_on_five_ranks_matches_one_unbroken_rank(tmp_path):
    """Five cut the box through its layers of cells, so their boxes overlap unevenly."""
    run(optimization(4), tmp_path / "whole")
    run(optimization(2), tmp_path / "parts")
    case = write_case(tmp_path / "case.toml", optimization(4))
    succeed("run", case, "-o", tmp_path / "parts", "--resume", ranks=5)
    assert_same_run(tmp_path / "parts", tmp_path / "whole", 1e-3)


def test_verify_follows_the_load_path_of_a_matrix_free_run(tmp_path):
    """Euler: an imperfect column levels off at its linear load."""
    tables = bar([20, 1, 1.5], [10, 1, 1], solver=MULTIGRID, buckling={"modes": 1})
    path = run(tables, tmp_path).verify(nonlinear=True, quiet=True)["nonlinear"]
    assert path["load_factor"] == pytest.approx(path["linear_load_factor"], rel=0.05)
