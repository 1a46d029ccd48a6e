"""Ties the voxels that the domain's faces cut to the whole ones beside them.

A cut voxel has its share of a whole cube's stiffness. A wall of such voxels alone would be that
share of a cube thick, but would bend as if it were a cube thick, and an optimizer seeks such walls.
"""

import numpy as np

from bucklex.design.gather import Gather
from bucklex.model.model import Model
from bucklex.runtime.parallel import from_root

_LEAST_WHOLE = 0.75  # A wall of voxels with this fill is overrated no more than a tied one.
_STEPS = np.argwhere(np.ones((3, 3, 3))) - 1
_WEIGHTS = 1.8 - np.linalg.norm(_STEPS, axis=1)  # A hat that just reaches across the corners.


class CutCellTies:
    """A linear map: a cut voxel takes the mean of the whole ones that it touches, if any."""

    def __init__(self, model: Model) -> None:
        def whole_numbers() -> np.ndarray:
            numbers, fill = model.layout.mesh.cell_numbers, np.asarray(model.layout.mesh.fill)
            whole = np.where(fill[numbers] >= _LEAST_WHOLE, numbers, -1)
            return np.pad(whole, 1, constant_values=-1)

        cut = np.flatnonzero(np.asarray(model.fill) < _LEAST_WHOLE)
        places = model.cell_grid_indices.T[cut, None] + 1 + _STEPS
        neighbours = from_root(whole_numbers)[*np.moveaxis(places, 2, 0)]
        has_any = (neighbours >= 0).any(axis=1)
        self._tied, neighbours = cut[has_any], neighbours[has_any]
        weights = _WEIGHTS * (neighbours >= 0)
        self._weights = weights / weights.sum(axis=1, keepdims=True)
        self._neighbours = Gather(model.cells.indices, np.maximum(neighbours, 0))

    def apply(self, values: np.ndarray) -> np.ndarray:
        tied = np.array(values, dtype=float)
        tied[self._tied] = (self._weights * self._neighbours.forward(values)).sum(axis=1)
        return tied

    def transpose(self, values: np.ndarray) -> np.ndarray:
        own = np.array(values, dtype=float)
        own[self._tied] = 0
        return np.asarray(own + self._neighbours.reverse(self._weights * values[self._tied, None]))

    def close(self) -> None:
        self._neighbours.close()
