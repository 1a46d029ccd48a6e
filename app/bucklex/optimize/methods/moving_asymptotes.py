"""The method that moves the variables of any parametrization by MMA or OC."""

from collections.abc import Callable

import numpy as np

from bucklex.case.tables.stage import Stage
from bucklex.design.continuation import Settings
from bucklex.design.mapping import Design
from bucklex.optimize.goals import Goals
from bucklex.optimize.methods.interface import Method, Parametrization
from bucklex.optimize.methods.mma import Linearization, Memory, mma_step, oc_step, take_more_care
from bucklex.runtime.parallel import global_max
from bucklex.runtime.snapshot import Snapshot

_SMALLEST_STEP = 2e-3
# The local modes of a grey design would shrink the trust region until the design stands still, and
# a rising beta would then erase it.
_LEAST_MOVE = 0.04
_NEAR = 0.2  # To a limit, as a fraction of it.


class MovingAsymptotes(Method):
    def __init__(self, parametrization: Parametrization, stage: Stage) -> None:
        self._parametrization, self._stage = parametrization, stage
        # The peak stress hops from cell to cell, so the last design may be just over its limit.
        # So does the lowest mode of a shell's panels.
        self.keeps_best = bool(stage.max_stress) or stage.variable == "thickness"
        self._variables = start = parametrization.start
        self._memory = Memory(np.zeros_like(start), np.zeros_like(start))

    def design(self, settings: Settings) -> Design:
        return self._parametrization.design(self._variables, settings)

    def step(self, goals: Goals, settings: Settings) -> None:
        parametrization, memory, values = self._parametrization, self._memory, goals.values
        gradients = list(map(parametrization.pull_back, goals.gradients, goals.responses))
        for value, gradient in parametrization.constraints():
            values, gradients = np.append(values, value), [*gradients, gradient]
        step = Linearization(self._variables, values, np.array(gradients)), memory, self._stage
        if len(memory.multipliers) != len(values) - 1:  # There are more modes now.
            memory.multipliers = []
        if settings.changed or not memory.multipliers:
            memory.predicted = []
        if settings.final:
            take_more_care(values, memory)
        if self._stage.optimizer == "oc":
            self._variables = oc_step(*step, settings.beta, settings.aggregation.ks.sharpness)
        else:
            least = self._least_move(goals, settings)
            self._variables = mma_step(*step, settings.beta, parametrization.weights, least)

    def _least_move(self, goals: Goals, settings: Settings) -> float:
        limited = zip(goals.responses[1:], goals.values[1:], strict=True)
        would_swing = any(r.needs_short_steps and excess > -_NEAR for r, excess in limited)
        if settings.final or would_swing or not self._parametrization.is_prone_to_stall:
            return 0.0
        return _LEAST_MOVE

    @property
    def can_retreat(self) -> bool:
        return global_max(np.abs(self._memory.last_step)) > _SMALLEST_STEP

    def retreat(self, strains: Callable[[], np.ndarray]) -> None:
        memory = self._memory
        memory.last_step, memory.move, memory.predicted = memory.last_step / 2, memory.move / 2, []
        self._variables = self._variables - memory.last_step

    def handover(self) -> np.ndarray | None:
        """The start from the variables before the last step, which was never analysed."""
        return self._parametrization.handover((self._variables - self._memory.last_step).clip(0, 1))

    def save(self, snapshot: Snapshot) -> None:
        memory, arrays = dict(vars(self._memory)), self._parametrization.arrays_in(snapshot)
        arrays["variables"] = self._variables
        arrays |= {name: memory.pop(name) for name in ("distance", "last_step")}
        snapshot.values["asymptotes"] = memory

    def restore(self, snapshot: Snapshot) -> None:
        arrays = self._parametrization.arrays_in(snapshot)
        self._variables = arrays["variables"]
        self._memory = Memory(
            arrays["distance"], arrays["last_step"], **snapshot.values["asymptotes"]
        )

    def close(self) -> None:
        self._parametrization.close()
