"""The multigrid cycle on dense levels of the 1D Laplacian, whose spectrum is known."""

import numpy as np
import pytest

from bucklex.solvers.linear.conjugate_gradients import conjugate_gradients
from bucklex.solvers.linear.cycle import Cycle

pytestmark = pytest.mark.quick


class DenseLevel:
    def __init__(self, matrix):
        self.matrix, hat = matrix, np.eye(len(matrix)) + np.eye(len(matrix), k=1) / 2
        self.prolongation = (hat + hat.T - np.eye(len(matrix)))[:, 1::2]

    def multiply(self, block):
        return self.matrix @ block

    def diagonal(self):
        return np.diag(self.matrix)[:, None]

    def noise(self):
        return np.random.default_rng(0).normal(size=(len(self.matrix), 1))

    def residual(self, loads, x):
        return loads - self.matrix @ x

    def relax(self, step, loads, x):
        return step * loads + (0 if x is None else x)

    def restrict(self, loads):
        return self.prolongation.T @ loads

    def prolong(self, coarse, x):
        return self.prolongation @ coarse + (0 if x is None else x)


def cycle_of(count, **options):
    """On `count` levels above a coarsest grid of three points."""
    size, levels = 2 ** (count + 2) - 1, []
    matrix = 2 * np.eye(size) - np.eye(size, k=1) - np.eye(size, k=-1)
    for _ in range(count):
        levels.append(level := DenseLevel(matrix))
        matrix = level.prolongation.T @ matrix @ level.prolongation
    return Cycle(levels, np.linalg.inv(matrix).dot, finest_degree=1, **options)


def test_the_smoother_reaches_just_beyond_the_spectrum():
    """Theory: over its diagonal, the largest eigenvalue is just below 2 on every grid."""
    assert all(2 < smoother.top < 2.3 for smoother in cycle_of(4).smoothers)


@pytest.mark.parametrize("is_w_cycle", [False, True])
def test_it_is_symmetric_and_its_rate_does_not_depend_on_the_grid(is_w_cycle):
    for count in (2, 5):
        cycle = cycle_of(count, is_w_cycle=is_w_cycle)
        finest = cycle.levels[0]
        inverse = cycle(np.eye(len(finest.matrix)))
        np.testing.assert_allclose(inverse, inverse.T, atol=1e-10)
        assert np.abs(np.linalg.eigvals(inverse @ finest.matrix) - 1).max() < 0.4
        exact = finest.noise()
        x = conjugate_gradients(finest, cycle, finest.multiply(exact), 0, rough_steps=15)
        assert x == pytest.approx(exact, abs=1e-6)
