"""The lowest of an extension's eigenvalues, such as the square of a natural frequency."""

import numpy as np

from bucklex.analysis.solution import Solution
from bucklex.responses.response import Aggregation, Evaluation, Response, ties_with


class LowestEigenvalue(Response):
    def __init__(self, name: str) -> None:
        self._name = name

    def value(self, solution: Solution) -> float:
        return solution.eigenvalues(self._name).modes.lowest_factor

    def gradient(self, solution: Solution) -> np.ndarray:
        eigenvalues, lowest = solution.eigenvalues(self._name), self.value(solution)
        tied = ties_with(eigenvalues.modes.factors, lowest)
        of_inverse = solution.total_sensitivity(eigenvalues.sensitivity(tied / tied.sum()))
        return np.asarray(-(lowest**2) * of_inverse)

    def __call__(self, solution: Solution, aggregation: Aggregation) -> Evaluation:
        """1 / KS(1 / values), which bounds the lowest from below."""
        eigenvalues = solution.eigenvalues(self._name)
        inverse, weights = aggregation.ks(1 / eigenvalues.modes.factors)
        gradient = solution.total_sensitivity(eigenvalues.sensitivity(weights))
        return Evaluation(1 / inverse, -gradient / inverse**2)
