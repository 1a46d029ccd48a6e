"""The density method: filtered and projected variables, updated by MMA or OC."""

import numpy as np

from bucklex.case.stage import Stage
from bucklex.design.continuation import Settings
from bucklex.design.mapping import DensityMap
from bucklex.model.model import Model
from bucklex.optimize.goals import Goals
from bucklex.optimize.mma import Linearization, Memory, mma_step, oc_step, take_more_care
from bucklex.runtime.snapshot import Snapshot


class DensityMethod:
    """Kept cells have variables too, which have no gradient and so stay as they are."""

    def __init__(self, model: Model, stage: Stage, start: np.ndarray) -> None:
        self._model, self._stage = model, stage
        self._map = DensityMap(model, stage)
        self._variables = model.with_kept_regions(start)
        self._memory = Memory(np.zeros_like(start), np.zeros_like(start))

    def density(self, settings: Settings) -> np.ndarray:
        return self._map.density(self._variables, settings.beta)

    def step(self, goals: Goals, settings: Settings) -> None:
        functions = [goals.objective, *goals.constraints]
        values = np.array([function.value for function in functions])
        gradients = np.array([self._map.pull_back(function.gradient) for function in functions])
        step = (Linearization(self._variables, values, gradients), self._memory, self._stage)
        if len(self._memory.multipliers) != len(goals.constraints):  # There are more modes now.
            self._memory.multipliers = []
        if settings.changed or not self._memory.multipliers:
            self._memory.predicted = []
        if settings.final:
            take_more_care(values, self._memory)
        if self._stage.optimizer == "oc":
            self._variables = oc_step(*step, settings.beta, settings.aggregate.sharpness)
        else:
            self._variables = mma_step(*step, settings.beta, self._model.shares)

    def handover(self) -> np.ndarray:
        return np.clip(self._variables - self._memory.last_step, 0, 1)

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
