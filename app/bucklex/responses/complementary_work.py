"""Twice the complementary energy, 2 (f . u - stored energy), by which BESO ranks cells."""

import numpy as np

from bucklex.analysis.nonlinear.large_deflection import LargeDeflection
from bucklex.analysis.solution import Solution
from bucklex.responses.compliance import Compliance


class ComplementaryWork(Compliance):
    """The complementary work, which at small deflection is the compliance."""

    def value(self, solution: Solution) -> float:
        if isinstance(statics := solution.statics, LargeDeflection):
            return 2 * statics.complementary_energy()
        return super().value(solution)

    def gradient(self, solution: Solution) -> np.ndarray:
        if isinstance(statics := solution.statics, LargeDeflection):
            return solution.total_sensitivity(2 * statics.complementary_sensitivity())
        return super().gradient(solution)
