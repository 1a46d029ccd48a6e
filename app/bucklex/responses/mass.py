"""The mass of the design as it would be made, with its mirror images."""

import numpy as np

from bucklex.analysis.solution import Solution
from bucklex.responses.response import Response
from bucklex.runtime.parallel import global_sum


class Mass(Response):
    is_geometric = needs_density = True

    def value(self, solution: Solution) -> float:
        return global_sum(self.gradient(solution) * solution.nominal_density)

    def gradient(self, solution: Solution) -> np.ndarray:
        model = solution.design_model
        return np.asarray(model.masses * model.images)
