"""Treats a density as members, not as cells: smooths along them, and finds the thin ones."""

import numpy as np
from scipy.sparse import csr_array

from bucklex.part.surface.smoothing import Kernel

# Deviations of Gaussians, in spacings: for derivatives, and along and across a member.
_WIDTH, _ALONG, _ACROSS = 0.7, 1.6, 0.42
_PASSES = 4
# A saddle has gradients below this, and counts in part and in full from these curvatures.
_LEVEL, _SADDLES = 0.3, (0.01, 0.06)
_TOUCHING = 1.75  # The distance within which cells touch at a corner.


class Members:
    """Filters and curvatures of values that are given at the kernel's sources."""

    def __init__(self, kernel: Kernel) -> None:
        self._near, self._steps = kernel.among_sources()
        self._weights = self._near.gaussian(_WIDTH)
        self.blur = self._matrix(self._weights)
        self._offsets = self._steps - self._mean(self._steps)[:, None]
        self._spread = np.einsum("cn,cni,cnj->cij", self._weights, self._offsets, self._offsets)
        self._unit, self._dimension = np.eye(self._steps.shape[2]), kernel.dimension

    def without_thin(self, density: np.ndarray) -> np.ndarray:
        """The morphological opening, which removes all that is under three cells thick."""
        return np.asarray(np.minimum(self.highest_nearby(-self.highest_nearby(-density)), density))

    def highest_nearby(self, values: np.ndarray) -> np.ndarray:
        is_touching = self._near.distances < _TOUCHING
        return np.asarray(np.where(is_touching, values[self._near.sources], -np.inf).max(axis=1))

    def smoothed(self, density: np.ndarray) -> np.ndarray:
        """Coherence-enhancing diffusion (Weickert 1999), which keeps the volume.

        It acts where the structure tensor shows no change: along an edge, a strut or a wall. That
        levels the steps of the cells, and joins a slanted brace whose cells touch at corners.
        """
        gradient = self._gradient(density)
        products = (gradient[:, :, None] * gradient[:, None]).reshape(len(density), -1)
        structure = (self.blur @ (self.blur @ products)).reshape(self._spread.shape)
        structure /= np.linalg.eigvalsh(structure)[:, -1, None, None] + 1e-4
        metric = self._unit / _ALONG**2 + structure @ structure / _ACROSS**2
        closeness = np.exp(-((self._steps @ metric) * self._steps).sum(axis=2) / 2)
        volumes = self._near.volumes
        links = self._matrix(closeness / (closeness * volumes).sum(axis=1, keepdims=True))
        links = links.minimum(links.T) * volumes[:, 0]
        staying = 1 - links.sum(axis=1)
        for _ in range(_PASSES):
            density = staying * density + links @ density
        return density

    def peaks(self, density: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How sharply the density peaks across its thinnest direction, and across all but one.

        Any ridge has the first. Only a strut has the second, and a wall in 3D has not.
        """
        sharpness = np.maximum(-self._curvatures(density), 0)
        return sharpness[:, 0], sharpness[:, self._dimension - 2]

    def saddles(self, values: np.ndarray) -> np.ndarray:
        """1 where the values peak across one direction and dip along another, and 0 far from it."""
        curvatures, gradients = self._curvatures(values), self._gradient(values)
        both = np.minimum(-curvatures[:, 0], curvatures[:, -1] + 0.2 * curvatures[:, 0])
        levelness = np.exp(-(gradients**2).sum(axis=1) / _LEVEL**2)
        return np.asarray(np.interp(both, _SADDLES, (0, 1)) * levelness)

    def _curvatures(self, values: np.ndarray) -> np.ndarray:
        """The Hessian's eigenvalues, ascending."""
        around = values[self._near.sources]
        plane = np.einsum("cni,ci->cn", self._offsets, self._gradient(values))
        bulge = self._weights * (around - plane - self._mean(around)[:, None])
        hessian = (self._offsets * bulge[..., None]).transpose(0, 2, 1) @ self._offsets
        return np.linalg.eigvalsh(hessian) / _WIDTH**4

    def _gradient(self, values: np.ndarray) -> np.ndarray:
        moments = self._mean(self._offsets * values[self._near.sources, None])
        return np.linalg.solve(self._spread + 1e-3 * self._unit, moments[..., None])[..., 0]

    def _mean(self, by_neighbour: np.ndarray) -> np.ndarray:
        return np.asarray(np.einsum("cn,cn...->c...", self._weights, by_neighbour))

    def _matrix(self, weights: np.ndarray) -> csr_array:
        return self._near.matrix(weights, len(weights)).copy()
