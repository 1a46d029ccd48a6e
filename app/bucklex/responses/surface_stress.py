"""The peak von Mises stress at the nodes of quadratic cells, by which a part is judged."""

from functools import lru_cache

import numpy as np

from bucklex.analysis.solution import NOT_COMPUTED, NotComputed, Solution
from bucklex.analysis.statics import LoadCase
from bucklex.responses.response import Aggregation, Evaluation, Response, excess, ties_with, zero
from bucklex.runtime.parallel import global_max, global_sum

_NEGLIGIBLE = 1e-4  # Of the sum of the weights.
_IDLE = 0.5  # Of the limit. A zone below it is spared its adjoint.


class SurfaceStress(Response):
    """A node has a stress for each load case, and for each material beside it.

    `judged` is the fraction that counts at each owned node. Each of the `zones`, which are masks of
    those, has a constraint of its own. With only one, all members would be thinned to the stress
    of the worst notch.
    """

    def __init__(self, judged: np.ndarray | float = 1.0, zones: np.ndarray | None = None) -> None:
        self._judged, self._zones = judged, np.ones((1, 1), dtype=bool) if zones is None else zones
        self._stresses = lru_cache(1)(_stresses)

    def value(self, solution: Solution) -> float | NotComputed:
        if solution.statics is not solution.linear:
            return NOT_COMPUTED
        return global_max(self._judged * self._stresses(solution))

    def gradient(self, solution: Solution) -> np.ndarray:
        stresses = self._judged * self._stresses(solution)
        tied = ties_with(stresses, global_max(stresses))
        return self._weighted_gradient(solution, tied / global_sum(tied))

    def __call__(self, solution: Solution, aggregation: Aggregation) -> Evaluation:
        """The p-norm, sum(stress^p)^(1/p)."""
        return self._norm(solution, self._judged * self._stresses(solution), aggregation)

    def constraints(
        self, solution: Solution, aggregation: Aggregation, limit: float, is_upper: bool
    ) -> list[Evaluation]:
        """The norm gives the direction, and is rescaled to the true peak."""
        rows = []
        for zone in self._zones:
            stresses = zone * self._judged * self._stresses(solution)
            peak, gradient = global_max(stresses), zero(solution).gradient
            if peak > _IDLE * limit:
                norm, gradient = self._norm(solution, stresses, aggregation)
                gradient *= peak / norm
            rows.append(excess(Evaluation(peak, gradient), limit, is_upper))
        return rows

    def _norm(
        self, solution: Solution, stresses: np.ndarray, aggregation: Aggregation
    ) -> Evaluation:
        peak, exponent = global_max(stresses), aggregation.stress_norm
        norm = peak * global_sum((stresses / peak) ** exponent) ** (1 / exponent)
        weights = (stresses / norm) ** (exponent - 1)
        return Evaluation(norm, self._weighted_gradient(solution, weights))

    def _weighted_gradient(self, solution: Solution, weights: np.ndarray) -> np.ndarray:
        parts, least = [], _NEGLIGIBLE * global_sum(weights)
        rows = zip(_rows(solution), self._stresses(solution), weights, strict=True)
        for (case, cells), means, row in rows:
            if global_sum(row) > least:
                stress, u = solution.discretization.stress(case.name), case.displacement
                by_node = self._judged * row
                partials = stress.partials_at_corners(solution.design, u, cells, means, by_node)
                parts.append(solution.statics.sensitivity(partials, case))
        return solution.total_sensitivity(np.sum(parts, axis=0))


def _rows(solution: Solution) -> list[tuple[LoadCase, np.ndarray]]:
    sections = solution.model.sections
    materials = [sections.cells_of(key) for key in sections.materials]
    return [(case, cells) for case in solution.load_cases for cells in materials]


def _stresses(solution: Solution) -> np.ndarray:
    def of(case: LoadCase, cells: np.ndarray) -> np.ndarray:
        stress = solution.discretization.stress(case.name)
        return stress.von_mises_at_corners(solution.design, case.displacement, cells)

    return np.array([of(*row) for row in _rows(solution)])
