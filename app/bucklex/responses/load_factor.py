"""The lowest buckling load factor of all load cases."""

import numpy as np

from bucklex.analysis.solution import NOT_COMPUTED, NotComputed, Solution, computed
from bucklex.errors import SolverError
from bucklex.responses.response import Aggregation, Evaluation, Response, excess, ties_with, zero


class LoadFactor(Response):
    """The lowest load factor, or that of a given `mode`, counted from 0.

    The optimizer works with 1 / factor, which is 0 where nothing buckles.
    """

    needs_modes = True

    def __init__(self, mode: int = 0) -> None:
        self._mode = mode

    def value(self, solution: Solution) -> float | NotComputed:
        """The factor, which is infinite if nothing buckles."""
        if (buckling := solution.instabilities) is NOT_COMPUTED:
            return solution.request.assumed or NOT_COMPUTED
        return float(next(iter(np.sort(buckling.factors)[self._mode :]), np.inf))

    def gradient(self, solution: Solution) -> np.ndarray:
        buckling, factor = computed(solution.instabilities), computed(self.value(solution))
        tied = ties_with(buckling.factors, factor)
        of_inverse = solution.total_sensitivity(buckling.sensitivity(tied / tied.sum()))
        return np.asarray(-(factor**2) * of_inverse)

    def __call__(self, solution: Solution, aggregation: Aggregation) -> Evaluation:
        """The KS aggregate of all 1 / factor, which bounds the largest from above."""
        if assumed := solution.request.assumed:
            return Evaluation(1 / assumed, zero(solution).gradient)
        buckling = computed(solution.instabilities)
        if not len(buckling.factors):
            return zero(solution)
        value, weights = aggregation.ks(1 / buckling.factors)
        return Evaluation(value, solution.total_sensitivity(buckling.sensitivity(weights)))

    def each(self, solution: Solution) -> list[Evaluation]:
        """1 / factor of each mode, the largest first. These have kinks where two factors meet."""
        buckling = computed(solution.instabilities)
        gradients = map(solution.total_sensitivity, buckling.each_sensitivity())
        inverses = map(Evaluation, 1 / buckling.factors, gradients)
        return sorted(inverses, key=lambda inverse: -inverse.value)

    def objective(self, solution: Solution, aggregation: Aggregation) -> Evaluation:
        """The aggregate of 1 / factor, which is to be lowered."""
        if (inverse := self(solution, aggregation)).value == 0:
            raise SolverError(
                "the design does not buckle under this load, so there is no load factor to raise. "
                "Check the sign of the load, or choose another objective."
            )
        return inverse

    def constraints(
        self, solution: Solution, aggregation: Aggregation, limit: float, is_upper: bool
    ) -> list[Evaluation]:
        if (gap := aggregation.mode_gap) is None:
            return [excess(self(solution, aggregation), 1 / limit, not is_upper)]
        # Each further mode is held a little higher, so that the factors do not quite meet.
        return [
            excess(inverse, 1 / limit * (1 - gap) ** number, not is_upper)
            for number, inverse in enumerate(self.each(solution))
        ]
