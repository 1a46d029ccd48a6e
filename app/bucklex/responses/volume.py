"""The volume fraction of the design as it would be made."""

import numpy as np

from bucklex.analysis.solution import Solution
from bucklex.responses.response import Response
from bucklex.runtime.parallel import global_sum


class Volume(Response):
    is_geometric = True

    def value(self, solution: Solution) -> float:
        return global_sum(solution.design_model.volume_fractions * solution.nominal_density)

    def gradient(self, solution: Solution) -> np.ndarray:
        return np.asarray(solution.design_model.volume_fractions.copy())
