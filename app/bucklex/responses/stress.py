"""The peak von Mises stress of all cells and load cases, relaxed by sqrt(density)."""

import numpy as np

from bucklex.analysis.not_computed import NOT_COMPUTED, NotComputed, computed
from bucklex.analysis.solution import Solution
from bucklex.responses.response import Aggregation, Evaluation, Response, ties_with
from bucklex.runtime.parallel import global_max, global_sum


class PeakStress(Response):
    def value(self, solution: Solution) -> float | NotComputed:
        stresses = solution.von_mises
        return NOT_COMPUTED if stresses is NOT_COMPUTED else global_max(stresses)

    def gradient(self, solution: Solution) -> np.ndarray:
        stresses = computed(solution.von_mises)
        tied = ties_with(stresses, peak := global_max(stresses))
        return _gradient_of_squares(solution, tied / global_sum(tied), 2 * peak or np.inf)

    def __call__(self, solution: Solution, aggregation: Aggregation) -> Evaluation:
        """The p-norm, sum(stress^p)^(1/p)."""
        stresses, exponent = computed(solution.von_mises), aggregation.stress_norm
        if not (peak := global_max(stresses)):
            return Evaluation(0.0, np.zeros_like(solution.blueprint))
        norm = peak * global_sum((stresses / peak) ** exponent) ** (1 / exponent)
        weights = (stresses / norm) ** (exponent - 2)
        return Evaluation(norm, _gradient_of_squares(solution, weights, 2 * norm))

    def objective(self, solution: Solution, aggregation: Aggregation) -> Evaluation:
        """The norm gives the direction, and is rescaled so that the true peak meets a limit."""
        (norm, gradient), peak = self(solution, aggregation), computed(self.value(solution))
        return Evaluation(peak, gradient * peak / (norm or 1))


def _gradient_of_squares(solution: Solution, weights: np.ndarray, scale: float) -> np.ndarray:
    """Of sum(weights stress^2) / scale, with a row of weights for each load case."""
    parts = []
    for case, row in zip(solution.load_cases, weights, strict=True):
        stress = solution.discretization.stress(case.name)
        partials = stress.partials(solution.design, case.displacement, row, scale)
        parts.append(solution.statics.sensitivity(partials, case))
    return solution.total_sensitivity(np.sum(parts, axis=0))
