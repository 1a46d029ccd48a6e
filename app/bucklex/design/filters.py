"""Chooses a stage's filter."""

from typing import Protocol

import numpy as np

from bucklex.case.stage import Stage
from bucklex.design.box_filter import BoxFilter
from bucklex.design.hat_filter import HatFilter
from bucklex.design.helmholtz_filter import HelmholtzFilter
from bucklex.model.model import Model


class Filter(Protocol):
    """A linear map of cell values that does not depend on the partition."""

    def apply(self, values: np.ndarray) -> np.ndarray: ...

    def transpose(self, values: np.ndarray) -> np.ndarray: ...

    def close(self) -> None: ...


def make_filter(model: Model, stage: Stage) -> Filter:
    assert stage.filter_radius, "the stage's defaults are filled in"
    if stage.filter == "helmholtz":
        return HelmholtzFilter(model, stage.filter_radius)
    if model.grid:
        void_edges = stage.filter_edges == "void"
        return BoxFilter(model, model.grid, stage.filter_radius, void_edges, stage.extrude)
    return HatFilter(model, stage.filter_radius)
