"""The length of a probe's displacement, in the load case where it is largest."""

import numpy as np

from bucklex.analysis.solution import NOT_COMPUTED, NotComputed, Solution
from bucklex.analysis.statics import LoadCase
from bucklex.discretization.interface import Partials
from bucklex.responses.response import Aggregation, Evaluation, Response, excess, ties_with
from bucklex.runtime.parallel import global_sum


class ProbeDisplacement(Response):
    def __init__(self, probe: str) -> None:
        self._probe = probe

    def value(self, solution: Solution) -> float | NotComputed:
        """The largest length, unless the model is a part that has no material at the probe."""
        if self._probe not in solution.model.probes:
            return NOT_COMPUTED
        return max(self._lengths(solution))

    def gradient(self, solution: Solution) -> np.ndarray:
        lengths = self._lengths(solution)
        tied = np.flatnonzero(ties_with(np.array(lengths), max(lengths)))
        gradients = [self._of(solution, solution.load_cases[n]).gradient for n in tied]
        return np.asarray(np.mean(gradients, axis=0))

    def constraints(
        self, solution: Solution, aggregation: Aggregation, limit: float, is_upper: bool
    ) -> list[Evaluation]:
        """An upper limit gives a constraint for each load case."""
        if not is_upper:
            return super().constraints(solution, aggregation, limit, is_upper)
        return [excess(self._of(solution, case), limit, is_upper) for case in solution.load_cases]

    def _lengths(self, solution: Solution) -> list[float]:
        moves = (solution.model.probed(self._probe, c.displacement) for c in solution.load_cases)
        return [float(np.linalg.norm(move)) for move in moves]

    def _of(self, solution: Solution, case: LoadCase) -> Evaluation:
        model = solution.model
        move, nodes = model.probed(self._probe, case.displacement), model.probes[self._probe]
        length, load = float(np.linalg.norm(move)), np.zeros((len(nodes), model.components))
        load[nodes, : model.dimension] = move / (length or 1) / global_sum(nodes)
        partials = Partials(np.zeros(1), load.ravel() * model.free)
        sensitivity = solution.statics.sensitivity(partials, case)
        return Evaluation(length, solution.total_sensitivity(sensitivity))
