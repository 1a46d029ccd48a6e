"""The compliance f . u, summed over the load cases."""

import numpy as np

from bucklex.analysis.solution import Solution
from bucklex.responses.response import Aggregation, Evaluation, Response


class Compliance(Response):
    def value(self, solution: Solution) -> float:
        return solution.compliance

    def gradient(self, solution: Solution) -> np.ndarray:
        by_case = map(solution.statics.compliance_sensitivity, solution.load_cases)
        return solution.total_sensitivity(np.sum(list(by_case), axis=0))

    def objective(self, solution: Solution, aggregation: Aggregation) -> Evaluation:
        """The value to lower. Under a given mean strain, a stiffer cell has more compliance."""
        value, gradient = self(solution, aggregation)
        if (cell := solution.model.case.periodic) and cell.strain:
            return Evaluation(1 / value, -gradient / value**2)
        return Evaluation(value, gradient)
