"""The density method: filtered and projected variables, updated by MMA or OC."""

import numpy as np

from bucklex.case.stage import Stage
from bucklex.design.continuation import Settings
from bucklex.design.mapping import DensityMap
from bucklex.model.model import Model
from bucklex.optimize.goals import Goals
from bucklex.optimize.mma import Memory, mma_step, oc_step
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
        objective = self._map.pull_back(goals.objective.gradient)
        values = np.array([constraint.value for constraint in goals.constraints])
        gradients = np.array([self._map.pull_back(c.gradient) for c in goals.constraints])
        problem = (self._variables, objective, values, gradients)
        rest = (self._memory, self._stage, settings.beta)
        if self._stage.optimizer == "oc":
            moved = oc_step(*problem, settings.aggregate.sharpness, *rest)
        else:
            moved = mma_step(*problem, self._model.shares, *rest)
        self._variables = moved

    def handover(self) -> np.ndarray:
        return np.clip(self._variables - self._memory.last_step, 0, 1)

    def save(self, snapshot: Snapshot) -> None:
        snapshot.values["multipliers"] = self._memory.multipliers.tolist()
        snapshot.cell_arrays |= {
            "variables": self._variables,
            "asymptote_distance": self._memory.distance,
            "last_step": self._memory.last_step,
        }

    def restore(self, snapshot: Snapshot) -> None:
        arrays, multipliers = snapshot.cell_arrays, np.array(snapshot.values["multipliers"])
        self._variables = arrays["variables"]
        self._memory = Memory(arrays["asymptote_distance"], arrays["last_step"], multipliers)

    def close(self) -> None:
        self._map.close()
