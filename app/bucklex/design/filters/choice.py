"""A stage's filter: the kind that suits its mesh, and on voxels the ties of the cut ones."""

from typing import Protocol

import numpy as np

from bucklex.case.tables.stage import Stage
from bucklex.design.continuation import widened
from bucklex.design.filters.grid_filter import GridFilter, window_memory
from bucklex.design.filters.hat_filter import HatFilter, matrix_memory
from bucklex.design.filters.helmholtz_filter import HelmholtzFilter
from bucklex.design.gather import Gather
from bucklex.errors import InputError
from bucklex.model.model import Model
from bucklex.runtime.memory import job_memory
from bucklex.runtime.parallel import WORLD, from_root

_LEAST_WHOLE = 0.75  # A wall of voxels with this fill is overrated no more than a tied one.
_STEPS = np.argwhere(np.ones((3, 3, 3))) - 1
_WEIGHTS = 1.8 - np.linalg.norm(_STEPS, axis=1)  # A hat that just reaches across the corners.


class Filter(Protocol):
    """A linear map of cell values that does not depend on the partition."""

    def apply(self, values: np.ndarray) -> np.ndarray: ...

    def transpose(self, values: np.ndarray) -> np.ndarray: ...

    def close(self) -> None: ...


def make_filter(model: Model, stage: Stage, widening: int = 1) -> Filter:
    assert stage.filter_radius, "the stage's defaults are filled in"
    radius = widened(stage.filter_radius, widening)
    smoothing: Filter
    if stage.filter == "helmholtz":
        smoothing = HelmholtzFilter(model, radius)
    elif model.frame:
        smoothing = GridFilter(model, model.frame.grid, radius, stage)
    else:
        smoothing = HatFilter(model, radius)
    is_tied = model.fill is not None and model.case.design.tie_cut_cells
    return WithCutCellsTied(smoothing, model) if is_tied else smoothing


def require_memory_for_filters(model: Model, stages_done: int = 0) -> None:
    """Checks the filters of all stages to come, so that a run is not refused halfway."""
    for number, stage in list(enumerate(model.case.optimize, start=1))[stages_done:]:
        if not (radius := stage.filter_radius) or stage.filter != "hat":
            continue
        radius = widened(radius, stage.widen or 1)
        frame, room = model.frame, job_memory() / WORLD.size / 2
        if (window_memory(frame.grid, radius) if frame else matrix_memory(model, radius)) > room:
            remedy = 'Set filter = "helmholtz", whose memory does not grow with the radius'
            raise InputError(
                f"optimize[{number}].{stage.radius_key}: a hat filter of {radius:g} reaches so "
                f"many cells that it would need over {room / 1e9:.1f} GB a rank. "
                f"{'Give a smaller length, or use larger cells' if stage.min_size else remedy}."
            )


class WithCutCellsTied:
    """A filter after which a cut voxel takes the mean of the whole ones that it touches, if any.

    A cut voxel has its fraction of a cube's stiffness. A wall of such voxels alone would be that
    fraction of a cube thick, but would bend as if it were a cube thick, and an optimizer seeks it.
    """

    def __init__(self, smoothing: Filter, model: Model) -> None:
        def whole_numbers() -> np.ndarray:
            numbers, fill = model.layout.mesh.cell_numbers, np.asarray(model.layout.mesh.fill)
            whole = np.where(fill[numbers] >= _LEAST_WHOLE, numbers, -1)
            return np.pad(whole, 1, constant_values=-1)

        cut = np.flatnonzero(np.asarray(model.fill) < _LEAST_WHOLE)
        indices = model.cell_grid_indices.T[cut, None] + 1 + _STEPS
        neighbours = from_root(whole_numbers)[*np.moveaxis(indices, 2, 0)]
        has_any = (neighbours >= 0).any(axis=1)
        self._smoothing, self._tied, neighbours = smoothing, cut[has_any], neighbours[has_any]
        weights = _WEIGHTS * (neighbours >= 0)
        self._weights = weights / weights.sum(axis=1, keepdims=True)
        self._neighbours = Gather(model.cells.indices, np.maximum(neighbours, 0))

    def apply(self, values: np.ndarray) -> np.ndarray:
        smooth = self._smoothing.apply(values)
        smooth[self._tied] = (self._weights * self._neighbours.forward(smooth)).sum(axis=1)
        return smooth

    def transpose(self, values: np.ndarray) -> np.ndarray:
        untied = np.array(values, dtype=float)
        untied[self._tied] = 0
        passed_on = self._neighbours.reverse(self._weights * values[self._tied, None])
        return self._smoothing.transpose(untied + passed_on)

    def close(self) -> None:
        self._smoothing.close()
        self._neighbours.close()
