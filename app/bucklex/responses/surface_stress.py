"""The peak von Mises stress at the nodes of quadratic cells, by which a part is judged."""

from functools import lru_cache

import numpy as np

from bucklex.analysis.solution import NOT_COMPUTED, NotComputed, Solution
from bucklex.analysis.statics import LoadCase
from bucklex.responses.response import Aggregation, Evaluation, Response, excess, ties_with, zero
from bucklex.runtime.parallel import global_max, global_sum

_NEGLIGIBLE = 0.02  # A load case's share in a zone's norm.
_IDLE = 0.5  # Of the limit. A zone below it is spared its adjoint.


class SurfaceStress(Response):
    """A node has a stress for each load case, and for each material beside it.

    `judged` is the fraction that counts at each owned node. Each of the `zones`, which are masks of
    those, has a constraint of its own. With only one, all members would be thinned to the stress
    of the worst notch.
    """

    def __init__(self, judged: np.ndarray, zones: np.ndarray) -> None:
        self._judged, self._zones = judged, zones
        self._stresses = lru_cache(1)(_stresses)

    def value(self, solution: Solution) -> float | NotComputed:
        if solution.statics is not solution.linear:
            return NOT_COMPUTED
        return global_max(self._judged * self._stresses(solution))

    def gradient(self, solution: Solution) -> np.ndarray:
        stresses = self._judged * self._stresses(solution)
        tied = ties_with(stresses, global_max(stresses))
        return self._gradients(solution, [tied / global_sum(tied)], 0)[0]

    def __call__(self, solution: Solution, aggregation: Aggregation) -> Evaluation:
        """The p-norm, sum(stress^p)^(1/p)."""
        norm, weights = _norm(self._judged * self._stresses(solution), aggregation.stress_norm)
        return Evaluation(norm, self._gradients(solution, [weights], 0)[0])

    def constraints(
        self, solution: Solution, aggregation: Aggregation, limit: float, is_upper: bool
    ) -> list[Evaluation]:
        """The norm gives the direction, and is rescaled to the true peak."""
        peaks, weights, whole = [], [], self._judged * self._stresses(solution)
        for zone in self._zones:
            peaks.append(peak := global_max(stresses := zone * whole))
            weights.append(0 * stresses)
            if peak > _IDLE * limit:
                norm, of_norm = _norm(stresses, aggregation.stress_norm)
                weights[-1] = of_norm * peak / norm
        gradients = self._gradients(solution, weights, _NEGLIGIBLE)
        return [excess(each, limit, is_upper) for each in map(Evaluation, peaks, gradients)]

    def _gradients(
        self, solution: Solution, all_weights: list[np.ndarray], least: float
    ) -> list[np.ndarray]:
        """Those of weighted sums, without rows under the `least` share. One solve serves all."""
        terms, statics = [], solution.statics
        for number, weights in enumerate(all_weights):
            rows = zip(_rows(solution), self._stresses(solution), weights, strict=True)
            negligible = least * global_sum(weights)
            for (case, cells), means, row in rows:
                if global_sum(row) > negligible:
                    stress = solution.discretization.stress(case.name)
                    inputs = case.displacement, cells, means, self._judged * row
                    terms.append(
                        (number, case, stress.partials_at_corners(solution.design, *inputs))
                    )
        if not terms:
            return [zero(solution).gradient for _ in all_weights]
        adjoints = statics.solve_adjoint(np.array([each.by_displacement for *_, each in terms]).T)
        sums = np.zeros((len(all_weights), len(terms[0][2].by_design)))
        for (number, case, partials), adjoint in zip(terms, adjoints.T, strict=True):
            sums[number] += partials.by_design - statics.residual_sensitivity(adjoint, case)
        return list(map(solution.total_sensitivity, sums))


def _norm(stresses: np.ndarray, exponent: float) -> tuple[float, np.ndarray]:
    """The p-norm, and its derivative by each stress."""
    peak = global_max(stresses)
    norm = peak * global_sum((stresses / peak) ** exponent) ** (1 / exponent)
    return norm, (stresses / norm) ** (exponent - 1)


def _rows(solution: Solution) -> list[tuple[LoadCase, np.ndarray]]:
    sections = solution.model.sections
    materials = [sections.cells_of(key) for key in sections.materials]
    return [(case, cells) for case in solution.load_cases for cells in materials]


def _stresses(solution: Solution) -> np.ndarray:
    def of(case: LoadCase, cells: np.ndarray) -> np.ndarray:
        stress = solution.discretization.stress(case.name)
        return stress.von_mises_at_corners(solution.design, case.displacement, cells)

    return np.array([of(*row) for row in _rows(solution)])
