"""An extension's response: an integral, summed over the load cases if it depends on them."""

import numpy as np

from bucklex.analysis.solution import Solution
from bucklex.analysis.statics import LoadCase
from bucklex.discretization.interface import Functional
from bucklex.responses.response import Response


class Integral(Response):
    def __init__(self, name: str) -> None:
        self._name = name

    def value(self, solution: Solution) -> float:
        functional, cases = self._terms(solution)
        return sum(functional.value(solution.design, case.displacement) for case in cases)

    def gradient(self, solution: Solution) -> np.ndarray:
        functional, cases = self._terms(solution)
        parts = [
            solution.statics.sensitivity(functional.partials(solution.design, c.displacement), c)
            for c in cases
        ]
        return solution.total_sensitivity(np.sum(parts, axis=0))

    def _terms(self, solution: Solution) -> tuple[Functional, tuple[LoadCase, ...]]:
        functional = solution.discretization.extensions.functionals[self._name]
        cases = solution.load_cases
        return functional, cases if functional.uses_displacement else cases[:1]
