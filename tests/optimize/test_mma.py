"""MMA and its sub-problem, against known optima, on variables of any kind."""

from contextlib import closing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bucklex.analysis.buckling.aggregate import Aggregate
from bucklex.case.tables.stage import Stage
from bucklex.design.continuation import Settings
from bucklex.design.mapping import Design
from bucklex.optimize.goals import Goals
from bucklex.optimize.loop import Optimization
from bucklex.optimize.methods.interface import Parametrization
from bucklex.optimize.methods.mma import MovingAsymptotes
from bucklex.optimize.methods.registry import METHODS
from bucklex.optimize.methods.subproblem import Subproblem
from bucklex.responses.response import Aggregation
from bucklex.responses.volume import Volume
from bucklex.runtime.clock import Clock
from bucklex.runtime.parallel import WORLD, global_sum, total
from cases import CUBIC, bar, model_of

OWNED = slice(WORLD.rank, None, WORLD.size)


class Heights(Parametrization):
    """The heights of five segments, which are dealt out to the ranks."""

    start, weights = np.full(5, 0.5)[OWNED], np.full(5, 0.2)[OWNED]

    def design(self, variables, settings):
        return Design(variables)

    def pull_back(self, gradient, response):
        return gradient

    def arrays_in(self, snapshot):
        return snapshot.whole_arrays

    def close(self):
        pass


class SteppedBar(Heights):
    """The same heights, as the outline of a bar on a grid. A cell has the fraction below that."""

    def __init__(self, model):
        along, self._rows = model.cell_grid_indices
        self._segments, self._count = along * 5 // model.grid.cells[0], model.grid.cells[1]

    def design(self, variables, settings):
        heights = np.zeros(5)
        heights[OWNED] = variables
        self._cuts = total(heights)[self._segments] * self._count - self._rows
        return Design(self._cuts.clip(0, 1))

    def pull_back(self, gradient, response):
        is_cut = (self._cuts > 0) & (self._cuts <= 1)
        return total(np.bincount(self._segments, gradient * is_cut * self._count, 5))[OWNED]


@pytest.mark.quick
@pytest.mark.parallel
@pytest.mark.parametrize("optimizer", ["mma", "oc"])
def test_svanbergs_cantilever(optimizer):
    """Least sum(h) with sum(c / h^3) <= 1. Lagrange: h = c^(1/4) sum(c^(1/4))^(1/3)."""
    roots = np.array([61, 37, 19, 7, 1]) ** 0.25
    c, settings = (
        roots[OWNED] ** 4,
        Settings(1, CUBIC, Aggregation(Aggregate(100), 8), False, False),
    )
    stage = Stage(objective="volume", max_compliance=1, optimizer=optimizer)
    method = MovingAsymptotes(Heights(), stage)
    for _ in range(80):
        x = method.design(settings).density
        values = np.array([np.log(global_sum(x)), global_sum(c / (10 * x) ** 3) - 1])
        gradients = np.array([np.ones_like(x) / global_sum(x), -30 * c / (10 * x) ** 4])
        method.step(Goals(values, gradients, [Volume()] * 2), settings)
    assert 10 * x == pytest.approx(roots[OWNED] * roots.sum() ** (1 / 3), rel=1e-3)


@pytest.mark.quick
@pytest.mark.parallel
def test_the_loop_moves_and_resumes_variables_that_are_no_densities(monkeypatch):
    """Lagrange: the stiffest bar has sections in proportion to their forces, here 5 to 1."""
    monkeypatch.setitem(
        METHODS, "density", lambda model, stage, _: MovingAsymptotes(SteppedBar(model), stage)
    )
    loads = [{"where": {"x": x, "y": 0}, "force": [1, 0]} for x in (200, 400, 600, 800, 1000)]
    supports = [{"where": {"x": 0}}, {"where": {"y": [0, 1]}, "fix": "y"}]
    stage = {"objective": "compliance", "max_volume": 0.45, "penalty": 1, "beta": 1, "tolerance": 0}
    tables = bar([1000, 1], [10, 4], load=loads, support=supports, buckling={"modes": 0})
    model, saved = model_of(tables | {"optimize": stage}), None
    for _ in range(2):
        start = np.ones(len(model.volumes))
        with closing(Optimization(model, Clock(), start, saved)) as optimization:
            rows = [optimization.iterate() for _ in range(15)]
            saved = optimization.save()
    assert rows[-1]["iteration"] == 30 and rows[0]["feasible"]
    heights = model.whole_cell_array(optimization.density).mean(axis=1)[::2]
    assert heights == pytest.approx(0.15 * np.array([5, 4, 3, 2, 1]), rel=0.02)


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
