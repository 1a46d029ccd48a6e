"""The eigensolvers, against a dense solve and against each other."""

import numpy as np
import pytest
from scipy.linalg import eigh

from bucklex.analysis.aggregate import Aggregate
from bucklex.analysis.response import Effort
from bucklex.analysis.tracking import follow
from bucklex.runtime.parallel import global_sum
from bucklex.solvers import eigen
from bucklex.solvers.algebra import inner, multiply
from bucklex.solvers.pencil import Modes, Pencil
from bucklex.solvers.ritz import Subspace
from cases import analysis_of, bar, column, history_of, run, set_density, two_stages

SOLVERS = ["shift-invert", "block"]


@pytest.fixture(params=["double", "single"])
def as_if_large(request, monkeypatch):
    """Takes a small problem down the path of a large one."""
    monkeypatch.setattr(eigen, "_SMALL_UNKNOWNS", 0)
    if request.param == "single":
        monkeypatch.setattr(eigen, "_SINGLE_PRECISION_UNKNOWNS", 0)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(("cells", "count"), [([30, 6], 100), ([12, 2, 2], 9), ([2, 1], 40)])
def test_all_modes_match_lapack(solver, cells, count):
    """Many modes need several shifts; a square bar has double ones; a tiny mesh has too few."""
    tables = bar([6, 1, 1][: len(cells)], cells, buckling={"modes": count, "solver": solver})
    with analysis_of(tables) as analysis:
        set_density(analysis, 1)
        modes = analysis.tight_modes()
        stiffness = analysis.statics.stiffness.matrix[:, :]
        values = eigh(
            -analysis.stability.problems[0].geometric.matrix[:, :], stiffness, eigvals_only=True
        )
    assert modes.certified
    np.testing.assert_allclose(modes.factors, 1 / values[values > 1e-9][::-1][:count], rtol=1e-7)
    overlaps = modes.vectors.T @ stiffness @ modes.vectors
    np.testing.assert_allclose(overlaps, np.eye(len(modes)), atol=1e-6)


@pytest.mark.parallel
@pytest.mark.usefixtures("as_if_large")
@pytest.mark.parametrize("solver", SOLVERS)
def test_a_new_lowest_mode_orthogonal_to_the_old_ones_is_found(solver, log):
    """A clamped line splits the box in two. The old modes are zero in the half that weakens."""
    tables = bar([4, 2], [24, 12], buckling={"modes": 3, "solver": solver})
    tables["support"] = [{"where": [{"x": 0}, {"y": 1}]}]
    density = np.ones((24, 12))
    density[:, :6] = 0.6
    with analysis_of(tables) as analysis:
        set_density(analysis, density)
        analysis.stability.aggregated(Aggregate(50), Effort(1e-3, check=True))
        old = analysis.stability.problems[0].eigensolver.last
        density[:, 6:] = 0.5
        set_density(analysis, density)
        analysis.stability.aggregated(Aggregate(50), Effort(1e-3, check=True))
        new = analysis.stability.modes
    # Theory: the halves are mirror images, and the factor goes with the density cubed.
    assert new.factors[0] == pytest.approx(old.factors[0] * (0.5 / 0.6) ** 3, rel=1e-4)
    overlaps = [global_sum(new.vectors[:, 0] * mode) for mode in old.vectors.T[:3]]
    assert np.abs(overlaps).max() < 1e-3 * global_sum(new.vectors[:, 0] ** 2)


@pytest.mark.parallel
@pytest.mark.parametrize("solver", SOLVERS)
def test_a_start_that_lacks_the_lowest_mode_is_not_trusted(solver):
    with analysis_of(bar([6, 1], [24, 4], buckling={"modes": 3, "solver": solver})) as analysis:
        set_density(analysis, 1)
        expected, solver = (
            analysis.tight_modes().factors,
            analysis.stability.problems[0].eigensolver,
        )
        eight = solver.tight(8)
        solver.last = Modes(eight.factors[1:], np.asfortranarray(eight.vectors[:, 1:]))
        np.testing.assert_allclose(solver.tight(3).factors, expected, rtol=1e-8)


@pytest.mark.parallel
@pytest.mark.usefixtures("as_if_large")
@pytest.mark.parametrize("check", [False, True])
def test_the_warm_block_solver_meets_its_tolerance(check, log):
    """Reference: shift-invert, converged to 1e-9."""
    x, y = np.meshgrid(np.linspace(0, 2, 60), np.linspace(0, 1, 30), indexing="ij")
    found = {}
    for solver in ("auto", "shift-invert"):
        with analysis_of(column((60, 30), buckling={"modes": 8, "solver": solver})) as analysis:
            for phase in (0, 0.03):
                set_density(analysis, 0.6 + 0.4 * np.cos(9 * x + phase) * np.cos(11 * y))
                gradient = analysis.stability.aggregated(
                    Aggregate(25), Effort(1e-3, check)
                ).gradient
            found[solver] = analysis.stability.modes.factors[0], gradient
    (factor, gradient), (exact_factor, exact) = found.values()
    assert "takes over" not in log.text
    assert factor == pytest.approx(exact_factor, rel=1e-5)
    assert global_sum((gradient - exact) ** 2) < 1e-3**2 * global_sum(exact**2)


@pytest.mark.parallel
@pytest.mark.parametrize(("most", "expected"), [(None, 3), (1, 1)])
def test_the_mode_count_grows_when_the_last_factor_is_near_the_lowest(folder, most, expected):
    """A square column's lowest mode has a twin."""
    stage = {"objective": "buckling", "max_volume": 0.6, "iterations": 3}
    tables = bar([4, 1, 1], [8, 3, 3], buckling={"modes": 1, "max_modes": most}, optimize=stage)
    assert [row["modes"] for row in run(tables, folder).history] == [1, expected, expected]


def test_tracks_follow_shapes_through_a_crossing():
    shapes = np.eye(4)
    tracks, macs = follow([7, 8, 9], shapes[:, :3], shapes[:, [1, 0, 3]] * [1, -2, 1], unused=10)
    assert (tracks, macs) == ([8, 7, 10], [1, 1, 0])


def test_the_mode_history_has_every_mode_of_every_iteration(tmp_path):
    result = run(column(optimize=two_stages(3, 4)), tmp_path)
    modes = history_of(tmp_path, "modes.csv")
    assert len(modes) == sum(row["modes"] for row in result.history)
    lowest = [row for row in modes if row["mode"] == 1]
    assert [row["load_factor"] for row in lowest] == [r["load_factor"] for r in result.history[2:]]
    assert lowest[1]["track"] == lowest[0]["track"]


def test_nearly_dependent_blocks_leave_the_basis_orthonormal():
    """Each block is the one before, and a thousandth of something new."""
    with analysis_of(column()) as analysis:
        set_density(analysis, 1)
        stiffness, noise = analysis.statics.stiffness.matrix, analysis.model.noise
        space = Subspace(Pencil(stiffness, stiffness, None, noise, None), 8)
        block = noise(1, 0)
        for seed in range(1, 8):
            space.extend(block)
            newest = space._in_full(np.eye(len(space.values))[:, -1:])
            block = newest + 1e-3 * noise(1, seed) / np.sqrt(
                inner(noise(1, seed), multiply(stiffness, noise(1, seed)))
            )
        basis = space.vectors(slice(None))
        np.testing.assert_allclose(inner(basis, multiply(stiffness, basis)), np.eye(7), atol=1e-6)
