"""`mirror` and `extrude`: cells that must be alike take their mean."""

import numpy as np

from bucklex.case.tables.stage import Stage
from bucklex.design.gather import Gather
from bucklex.model.images import leading_cells
from bucklex.model.model import Model


class Symmetry:
    """The mean over images. For each owned entry, `leaders` names the one that stands for them.

    The mean is computed once, by the leader's rank, so images are equal to the last digit. The
    map equals its transpose.
    """

    def __init__(self, owned: np.ndarray, leaders: np.ndarray | None) -> None:
        self.leaders = owned if leaders is None else leaders
        self._gather = None if leaders is None else Gather(owned, leaders)
        if self._gather:
            self._counts = np.maximum(self._gather.reverse(np.ones(len(owned))), 1)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        if self._gather is None:
            return values
        return self._gather.forward(self._gather.reverse(values) / self._counts)

    def close(self) -> None:
        if self._gather:
            self._gather.close()


def cell_symmetry(model: Model, stage: Stage) -> Symmetry:
    leaders = None
    if stage.mirrors or stage.extrude:
        leaders = model.cell_values(lambda: leading_cells(model.layout.mesh, stage))
    return Symmetry(model.cells.indices, leaders)
