"""The fine grid's modes under multigrid. Expected values are those of certified shift-invert."""

import numpy as np
import pytest

from bucklex.runtime.parallel import global_sum
from cases import aggregated, bar, discretized

pytestmark = pytest.mark.parallel
CELLS = [40, 11, 9]
TABLES = bar(CELLS, CELLS, element="incompatible", buckling={"modes": 5})
TRACKED = TABLES | {"solver": {"linear": "multigrid", "levels": 3}}
EXACT = TABLES | {"buckling": {"modes": 5, "solver": "shift-invert"}}


def with_a_strut():
    """One cell thick, in a pocket that is narrower than a cell of the coarsest grid."""
    density = np.ones(CELLS)
    density[4:36, 4:7, 4:7] = 0
    density[:, 5, 5] = 1
    return density


@pytest.mark.parametrize("is_large", [False, True])
def test_factors_and_gradient_follow_a_changing_design(monkeypatch, is_large):
    """A large basis is kept in single precision, and multiplied in parts."""
    if is_large:
        monkeypatch.setattr("bucklex.solvers.eigen.ritz._LARGE_BLOCK", 1)
    x, y, _ = np.indices(CELLS)
    before, after = (0.7 + 0.3 * np.sin(x / 5 + y + phase) for phase in (0, 0.2))
    with discretized(TRACKED) as tracked, discretized(EXACT) as exact:
        start = aggregated(tracked, before, 25)[0].warm_start()
        found, gradient = aggregated(tracked, after, 25, check=False, start=start)
        expected, exact_gradient = aggregated(exact, after, 25)
        assert found.modes.factors[0] == pytest.approx(expected.modes.factors[0], rel=1e-3)
    assert global_sum((gradient - exact_gradient) ** 2) < 0.02**2 * global_sum(exact_gradient**2)


def test_a_search_finds_a_new_mode_that_the_coarse_grids_cannot_see():
    with discretized(TRACKED) as tracked, discretized(EXACT) as exact:
        solid = aggregated(tracked, 1.0, 25)[0]
        found = aggregated(tracked, with_a_strut(), 25, start=solid.warm_start())[0].modes.factors
        expected = aggregated(exact, with_a_strut(), 25)[0].modes.factors
    assert expected[0] < 0.6 * solid.modes.factors[0]
    assert found[0] == pytest.approx(expected[0], rel=5e-3)
