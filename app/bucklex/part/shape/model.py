"""A model of simplices whose design is its shape, and not its density."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from bucklex.mesh.geometry.simplices import barycentric_slopes
from bucklex.model.derived import DerivedModel
from bucklex.model.layout import Layout
from bucklex.model.model import Model
from bucklex.runtime.parallel import RootOnly, global_sum, kept_on_root


class ShapedModel(DerivedModel):
    """Its gradients are by the coordinates of each owned cell's corners, as [cell, corner, axis].

    They hold for a motion that leaves the loaded facets, the springs and the probes in place.
    """

    is_shaped = True

    def __init__(self, original: Model, derive: Callable[[Layout], Layout]) -> None:
        super().__init__(original, derive, element="quadratic")
        self.volume_fractions = self.volumes / global_sum(original.volumes)

    @property
    def design_size(self) -> int:
        return self._slopes.size

    def material_gradient(self, amounts: np.ndarray) -> np.ndarray:
        return self.size_gradient(amounts)

    def size_gradient(self, amounts: np.ndarray) -> np.ndarray:
        return np.asarray(amounts[:, None, None] * self._slopes).ravel()

    def by_point(self, gradient: np.ndarray) -> RootOnly[np.ndarray]:
        """The gradient by the points of the whole mesh, as [point, axis]."""
        by_corner = self.cells.gather(gradient.reshape(self._slopes.shape))

        def summed() -> np.ndarray:
            sums = np.zeros_like(self.layout.mesh.points)
            np.add.at(sums, self.layout.mesh.cells, by_corner)
            return sums

        return kept_on_root(summed)

    @cached_property
    def _slopes(self) -> np.ndarray:
        """The gradients of the barycentric coordinates, which are those of the volume's log."""
        geometry = self.mesh.geometry
        corners = geometry.x[geometry.dofmaps[0][self.cell_of_entry], : self.dimension]
        return barycentric_slopes(corners)
