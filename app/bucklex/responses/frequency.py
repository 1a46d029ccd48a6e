"""The lowest natural frequency of the unloaded design, in cycles for each unit of time."""

import numpy as np

from bucklex.analysis.solution import Solution
from bucklex.discretization.interface import VIBRATION
from bucklex.responses.eigenvalue import LowestEigenvalue
from bucklex.responses.response import Aggregation, Evaluation, Response


class Frequency(Response):
    """The square root of the lowest eigenvalue of vibration, over 2 pi."""

    needs_density = True
    _square = LowestEigenvalue(VIBRATION)

    def value(self, solution: Solution) -> float:
        return float(np.sqrt(self._square.value(solution)) / (2 * np.pi))

    def gradient(self, solution: Solution) -> np.ndarray:
        return np.asarray(self._square.gradient(solution) / (8 * np.pi**2 * self.value(solution)))

    def __call__(self, solution: Solution, aggregation: Aggregation) -> Evaluation:
        square, gradient = self._square(solution, aggregation)
        frequency = float(np.sqrt(square) / (2 * np.pi))
        return Evaluation(frequency, gradient / (8 * np.pi**2 * frequency))
