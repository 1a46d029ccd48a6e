"""The compliance f . u, summed over the load cases."""

import numpy as np

from bucklex.analysis.solution import Solution
from bucklex.responses.response import Response


class Compliance(Response):
    def value(self, solution: Solution) -> float:
        return solution.compliance

    def gradient(self, solution: Solution) -> np.ndarray:
        by_case = map(solution.statics.compliance_sensitivity, solution.load_cases)
        return solution.total_sensitivity(np.sum(list(by_case), axis=0))
