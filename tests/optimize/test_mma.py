"""MMA and its sub-problem, against known optima."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bucklex.case.tables.stage import Stage
from bucklex.optimize.methods.mma import Linearization, Memory, mma_step, oc_step
from bucklex.optimize.methods.subproblem import Subproblem
from bucklex.runtime.parallel import WORLD, global_sum

STAGE = Stage(objective="volume", max_compliance=1)


@pytest.mark.parallel
@pytest.mark.parametrize("optimizer", ["mma", "oc"])
def test_svanbergs_cantilever(optimizer):
    """Least sum(h) with sum(c / h^3) <= 1. Lagrange: h = c^(1/4) sum(c^(1/4))^(1/3)."""
    roots = np.array([61, 37, 19, 7, 1]) ** 0.25
    own = slice(WORLD.rank, None, WORLD.size)
    c, x = roots[own] ** 4, np.full(5, 0.5)[own]
    memory = Memory(np.zeros_like(x), np.zeros_like(x))
    for _ in range(80):
        values = np.array([np.log(global_sum(x)), global_sum(c / (10 * x) ** 3) - 1])
        gradients = np.array([np.ones_like(x) / global_sum(x), -30 * c / (10 * x) ** 4])
        point = Linearization(x, values, gradients)
        if optimizer == "mma":
            x = mma_step(point, memory, STAGE, 1, np.full(len(x), 0.2))
        else:
            x = oc_step(point, memory, STAGE, 1, 100)
    assert 10 * x == pytest.approx(roots[own] * roots.sum() ** (1 / 3), rel=1e-3)


@given(st.integers(0, 10**6), st.integers(1, 30), st.sampled_from([1e-3, 1.0, 30.0]))
def test_the_subproblem_meets_the_optimality_conditions(seed, constraints, scale):
    """KKT, for any number of constraints, equal or not, and also when they cannot be met."""
    random = np.random.default_rng(seed)
    x = random.random(60)
    gradients = random.normal(size=(constraints + 1, 60)) * scale / 60
    values = random.normal(size=constraints + 1) * 0.02
    gradients[-1], values[-1] = gradients[1], values[1]
    rising, falling = np.maximum(gradients, 0) + 1e-6, np.maximum(-gradients, 0) + 1e-6
    bounds = np.maximum(x - 0.2, 0), np.minimum(x + 0.2, 1)
    problem = Subproblem(x, values, rising, falling, (x - 0.5, x + 0.5), bounds)
    new, multipliers = problem.solve(np.ones(constraints))

    excess = problem.values_at(new)[1:] - np.maximum(multipliers - 1000, 0)
    assert (multipliers >= 0).all()
    assert excess.max() < 1e-7
    assert np.abs(excess[multipliers > 0]).max(initial=0) < 1e-7
    weights = np.append(1, multipliers)
    least = weights @ problem.values_at(new)
    for _ in range(5):
        nearby = np.clip(new + random.normal(size=60) * 1e-3, *bounds)
        assert weights @ problem.values_at(nearby) >= least - 1e-9
