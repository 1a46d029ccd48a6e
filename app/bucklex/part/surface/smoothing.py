"""A smooth field from values on cells: their Gaussian-weighted mean around any point."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack
from scipy.spatial import KDTree

from bucklex.mesh.mesh import Mesh

# By shape: how far apart the cells are in effect, in roots of their volume, and how many count.
_KERNELS = {
    "quadrilateral": (1.0, 21),
    "hexahedron": (1.0, 34),
    "triangle": (1.2, 30),
    "tetrahedron": (1.35, 64),
}
_WIDTH = 0.6  # The Gaussian's deviation, in those spacings. With less, single cells would show.
_POINTS_AT_ONCE = 50_000


class Neighbours(NamedTuple):
    """The sources nearest to some points, [point, neighbour]."""

    sources: np.ndarray
    distances: np.ndarray  # In spacings.
    volumes: np.ndarray
    spacings: np.ndarray  # They follow the local cell size, so a graded mesh keeps fine members.

    def gaussian(self, width: float) -> np.ndarray:
        squares = self.distances**2
        weights = np.exp((squares[:, :1] - squares) / (2 * width**2))
        # The furthest counts for nothing, so the mean does not jump where another replaces it.
        weights = (weights - 0.999 * weights[:, -1:]) * self.volumes
        return np.asarray(weights / weights.sum(axis=1, keepdims=True))

    def matrix(self, weights: np.ndarray, columns: int) -> csr_array:
        starts = np.arange(len(weights) + 1) * weights.shape[1]
        return csr_array((weights.ravel(), self.sources.ravel(), starts), (len(weights), columns))


class Kernel:
    """The mean over the source cells only, which does not fade at the faces around them."""

    def __init__(self, mesh: Mesh, sources: np.ndarray) -> None:
        self._scale = mesh.grid.spacing if mesh.grid else np.ones(mesh.dimension)
        self._midpoints = mesh.midpoints[sources]
        self._volumes = mesh.volumes[sources] / self._scale.prod()
        self._tree = KDTree(self._midpoints / self._scale)
        self.dimension = mesh.shape.dimension  # A shell's is less than that of its points.
        self._spacing, count = _KERNELS[mesh.shape.name]
        self._ranks = range(1, min(count, len(self._volumes)) + 1)

    def at(self, points: np.ndarray) -> csr_array:
        """The matrix from the values of the sources to those at the points."""
        batches = map(self._near, np.array_split(points, 1 + len(points) // _POINTS_AT_ONCE))
        rows = [near.matrix(near.gaussian(_WIDTH), len(self._volumes)) for near in batches]
        return vstack(rows, format="csr")

    def among_sources(self) -> tuple[Neighbours, np.ndarray]:
        """The neighbours of each source, and the step to each of them, in spacings."""
        near, centres = self._near(self._midpoints), self._tree.data
        return near, (centres[near.sources] - centres[:, None]) / near.spacings[..., None]

    def _near(self, points: np.ndarray) -> Neighbours:
        distances, nearest = self._tree.query(points / self._scale, self._ranks)
        volumes = self._volumes[nearest]
        spacings = self._spacing * volumes.mean(axis=1, keepdims=True) ** (1 / self.dimension)
        return Neighbours(nearest, distances / spacings, volumes, spacings)
