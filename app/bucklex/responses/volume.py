"""The volume fraction of the design as it would be made."""

import numpy as np

from bucklex.analysis.solution import Solution
from bucklex.responses.response import Aggregation, Evaluation, Response, excess
from bucklex.runtime.parallel import global_sum

_LEAST_USED = 0.99  # Of the limit, by a design that has to use it all.


class Volume(Response):
    is_geometric = True

    def __init__(self, *, is_held: bool = False) -> None:
        """If it `is_held`, an upper limit is a lower one too."""
        self._is_held = is_held

    def constraints(
        self, solution: Solution, aggregation: Aggregation, limit: float, is_upper: bool
    ) -> list[Evaluation]:
        volume = self(solution, aggregation)
        least = [excess(volume, _LEAST_USED * limit, False)] if self._is_held else []
        return [excess(volume, limit, is_upper), *least]

    def value(self, solution: Solution) -> float:
        return global_sum(solution.design_model.volume_fractions * solution.nominal_density)

    def gradient(self, solution: Solution) -> np.ndarray:
        model = solution.design_model
        return model.material_gradient(model.volume_fractions)
