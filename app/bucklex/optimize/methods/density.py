"""The density method: MMA or OC on a variable for each cell, which is filtered and projected."""

import numpy as np

from bucklex.case.tables.stage import Stage
from bucklex.design.continuation import Settings
from bucklex.design.mapping import DensityMap, Design
from bucklex.model.model import Model
from bucklex.optimize.methods.interface import Parametrization
from bucklex.responses.response import Evaluation, Response
from bucklex.runtime.snapshot import Snapshot

_MOVE_OF_A_UNIT_CELL = 0.04


class FilteredDensities(Parametrization):
    """A variable for each cell. Those of passive cells have no gradient, and stay as they are."""

    def __init__(self, model: Model, stage: Stage, start: np.ndarray) -> None:
        self._map, self.weights = DensityMap(model, stage), model.volume_fractions
        self.start = model.with_passive_regions(self._map.symmetric(start))
        # A fine, grey unit cell has countless local modes at one factor, which no step foresees.
        self.least_move = _MOVE_OF_A_UNIT_CELL if model.case.periodic and not stage.widen else 0.0

    def design(self, variables: np.ndarray, settings: Settings) -> Design:
        self._map.widen(settings.widening)
        return self._map.design(variables, settings.beta)

    def pull_back(self, gradient: np.ndarray, response: Response) -> np.ndarray:
        if response.is_geometric:
            return self._map.pull_back_volume(gradient)
        return self._map.pull_back(gradient)

    def constraints(self) -> list[Evaluation]:
        return self._map.constraints()

    def handover(self, variables: np.ndarray) -> np.ndarray:
        return variables

    def arrays_in(self, snapshot: Snapshot) -> dict[str, np.ndarray]:
        return snapshot.cell_arrays

    def close(self) -> None:
        self._map.close()
