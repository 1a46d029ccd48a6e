"""A model with fewer cells than the design has: coarser ones, or none in the void."""

from typing import NamedTuple

import numpy as np

from bucklex.design.gather import Gather
from bucklex.model.derived import DerivedModel, restricted
from bucklex.model.layout import Layout
from bucklex.model.model import Model
from bucklex.runtime.parallel import RootOnly


class Level(NamedTuple):
    """The whole domain, in cells of some size. Rank 0 only."""

    layout: Layout
    parents: np.ndarray  # Its cell that each of the design's lies in.

    def any_of(self, cells: np.ndarray) -> np.ndarray:
        """Its cells that hold one of those of the design."""
        return np.bincount(self.parents, cells) > 0


class Reduction:
    """A `model` on some cells of a level that is `times` as coarse, and the way there and back.

    A cell's density is the mean of the design's in it. A passive solid keeps its stiffness:
    density^penalty = solid fraction + designable fraction x (their mean)^penalty.
    """

    def __init__(
        self, design: Model, times: int, level: RootOnly[Level], cells: RootOnly[np.ndarray]
    ) -> None:
        def derive(_: Layout) -> Layout:
            layout = level.value.layout
            return layout if cells.value.all() else restricted(layout, cells.value)

        element = design.element
        if times > 1 and element == "quadratic":  # Loads reach coarser cells by their corners.
            element = "linear" if design.case.nonlinear or design.case.needs else "incompatible"
        self.model = DerivedModel(design, derive, element=element)
        parents = design.cell_values(
            lambda: np.where(cells.value, cells.value.cumsum() - 1, -1)[level.value.parents]
        )
        self.covered = parents >= 0  # Of the design's cells.
        self._gather = gather = Gather(self.model.cells.indices, np.maximum(parents, 0))
        volumes = design.volumes * self.covered
        fractions = volumes / gather.forward(gather.reverse(volumes))
        self._weights = fractions * design.designable
        self._solid = gather.reverse(fractions * design.solid)
        self._free = gather.reverse(self._weights)

    def reduced(self, density: np.ndarray, penalty: float) -> tuple[np.ndarray, np.ndarray]:
        """The model's density, and its derivative by the weighted sum of the design's."""
        solid, free = self._solid, np.where(self._free, self._free, 1)
        mean = self._gather.reverse(self._weights * density) / free
        mixed = (solid + self._free * mean**penalty) ** (1 / penalty)
        ratio = np.divide(mean, mixed, free ** (-1 / penalty), where=solid > 0)
        reduced = np.where(solid > 0, mixed, mean / ratio.clip(min=1))
        return reduced.clip(0, 1), ratio ** (penalty - 1)

    def pull_back(self, derivatives: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """Turns a gradient by the model's density into one by the design's."""
        return np.asarray(self._weights * self._gather.forward(derivatives * gradient))

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Gives each of the design's cells the value of the model's that it lies in."""
        return np.asarray(self._gather.forward(values) * self.covered)

    def close(self) -> None:
        self._gather.close()
