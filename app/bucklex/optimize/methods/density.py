"""The density method: filtered and projected variables, updated by MMA or OC."""

from collections.abc import Callable

import numpy as np

from bucklex.case.tables.stage import Stage
from bucklex.design.continuation import Settings
from bucklex.design.mapping import DensityMap, Design
from bucklex.model.model import Model
from bucklex.optimize.goals import Goals
from bucklex.optimize.methods.interface import Method
from bucklex.optimize.methods.mma import Linearization, Memory, mma_step, oc_step, take_more_care
from bucklex.runtime.parallel import global_max
from bucklex.runtime.snapshot import Snapshot

_SMALLEST_STEP = 2e-3
# From coarse to fine, and in a unit cell. The local modes of a grey design would shrink the trust
# region until the design stands still, and a rising beta would then erase it.
_LEAST_MOVE = 0.04
_NEAR = 0.2  # To a limit, as a share of it.


class DensityMethod(Method):
    """Passive cells have variables too, which have no gradient and so stay as they are."""

    def __init__(self, model: Model, stage: Stage, start: np.ndarray) -> None:
        self._model, self._stage = model, stage
        # The peak stress hops from cell to cell, so the last design may be just over its limit.
        # So does the lowest mode of a shell's panels.
        self.keeps_best = bool(stage.max_stress) or stage.variable == "thickness"
        self._map = DensityMap(model, stage)
        self._variables = model.with_passive_regions(self._map.symmetric(start))
        self._memory = Memory(np.zeros_like(start), np.zeros_like(start))

    def design(self, settings: Settings) -> Design:
        return self._map.design(self._variables, settings.beta)

    def step(self, goals: Goals, settings: Settings) -> None:
        values, gradients = goals.values, goals.gradients
        for response, gradient in zip(goals.responses, gradients, strict=True):
            pull_back = self._map.pull_back_volume if response.is_geometric else self._map.pull_back
            gradient[:] = pull_back(gradient)
        for value, gradient in self._map.constraints():
            values, gradients = np.append(values, value), np.vstack([gradients, gradient])
        step = (Linearization(self._variables, values, gradients), self._memory, self._stage)
        if len(self._memory.multipliers) != len(values) - 1:  # There are more modes now.
            self._memory.multipliers = []
        if settings.changed or not self._memory.multipliers:
            self._memory.predicted = []
        if settings.final:
            take_more_care(values, self._memory)
        if self._stage.optimizer == "oc":
            self._variables = oc_step(*step, settings.beta, settings.aggregation.ks.sharpness)
        else:
            least = self._least_move(goals, settings)
            self._variables = mma_step(*step, settings.beta, self._model.volume_fractions, least)

    def _least_move(self, goals: Goals, settings: Settings) -> float:
        has_floor = self._stage.coarsen == "auto" or bool(self._model.case.periodic)
        limited = zip(goals.responses[1:], goals.constraints, strict=True)
        would_swing = any(r.needs_short_steps and own.value > -_NEAR for r, own in limited)
        return _LEAST_MOVE * (has_floor and not (settings.final or would_swing))

    @property
    def can_retreat(self) -> bool:
        return global_max(np.abs(self._memory.last_step)) > _SMALLEST_STEP

    def retreat(self, strains: Callable[[], np.ndarray]) -> None:
        memory = self._memory
        memory.last_step, memory.move, memory.predicted = memory.last_step / 2, memory.move / 2, []
        self._variables = self._variables - memory.last_step

    def handover(self) -> np.ndarray:
        """The variables before the last step, which was never analysed."""
        return np.asarray(np.clip(self._variables - self._memory.last_step, 0, 1))

    def save(self, snapshot: Snapshot) -> None:
        memory = dict(vars(self._memory))
        snapshot.cell_arrays["variables"] = self._variables
        snapshot.cell_arrays |= {name: memory.pop(name) for name in ("distance", "last_step")}
        snapshot.values["asymptotes"] = memory

    def restore(self, snapshot: Snapshot) -> None:
        arrays = snapshot.cell_arrays
        self._variables = arrays["variables"]
        self._memory = Memory(
            arrays["distance"], arrays["last_step"], **snapshot.values["asymptotes"]
        )

    def close(self) -> None:
        self._map.close()
