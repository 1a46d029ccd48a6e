"""The mass of the design as it would be made, with its mirror images."""

import numpy as np

from bucklex.analysis.solution import Solution
from bucklex.responses.response import Response
from bucklex.runtime.parallel import global_sum


class Mass(Response):
    is_geometric = needs_density = True

    def value(self, solution: Solution) -> float:
        model = solution.design_model
        return global_sum(model.masses * model.images * solution.nominal_density)

    def gradient(self, solution: Solution) -> np.ndarray:
        model = solution.design_model
        return model.material_gradient(model.masses * model.images)
