"""Chooses a stage's filter."""

from typing import Protocol

import numpy as np

from bucklex.case.tables.stage import Stage
from bucklex.design.filters.box_filter import BoxFilter, VoxelFilter
from bucklex.design.filters.cut_cells import CutCellTies
from bucklex.design.filters.hat_filter import HatFilter, require_room
from bucklex.design.filters.helmholtz_filter import HelmholtzFilter
from bucklex.model.model import Model


class Filter(Protocol):
    """A linear map of cell values that does not depend on the partition."""

    def apply(self, values: np.ndarray) -> np.ndarray: ...

    def transpose(self, values: np.ndarray) -> np.ndarray: ...

    def close(self) -> None: ...


class _Chain:
    def __init__(self, first: Filter, second: Filter) -> None:
        self._first, self._second = first, second

    def apply(self, values: np.ndarray) -> np.ndarray:
        return self._second.apply(self._first.apply(values))

    def transpose(self, values: np.ndarray) -> np.ndarray:
        return self._first.transpose(self._second.transpose(values))

    def close(self) -> None:
        self._first.close()
        self._second.close()


def make_filter(model: Model, stage: Stage) -> Filter:
    smoothing = _smoothing(model, stage)
    if model.fill is not None:
        return _Chain(smoothing, CutCellTies(model))
    return smoothing


def _smoothing(model: Model, stage: Stage) -> Filter:
    assert stage.filter_radius, "the stage's defaults are filled in"
    if stage.filter == "helmholtz":
        return HelmholtzFilter(model, stage.filter_radius)
    if model.grid:
        void_edges = stage.filter_edges == "void"
        return BoxFilter(model, model.grid, stage.filter_radius, void_edges, stage.extrude)
    if model.frame:
        return VoxelFilter(model, model.frame.grid, stage.filter_radius)
    return HatFilter(model, stage.filter_radius)


def require_memory_for_filters(model: Model, stages_done: int = 0) -> None:
    """Of all stages to come, so that a run is not refused halfway."""
    for number, stage in list(enumerate(model.case.optimize, start=1))[stages_done:]:
        if stage.filter_radius and stage.filter == "hat" and not model.frame:
            require_room(model, stage.filter_radius, f"optimize[{number}]")
