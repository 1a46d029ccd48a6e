"""A rigid body that may turn far.

Its nodes follow an affine motion, by linear equations. The stiff energy of that motion's
Green-Lagrange strain keeps it rigid, and gives it the geometric stiffness of what it carries.
"""

import numpy as np
from scipy.sparse import coo_array, csr_array, eye_array, kron, vstack

from bucklex.model.specimen import RigidBody, Specimen

_STIFFNESS = 300.0  # In that of a block of the material. A stiffer one would slow Newton's method.


class RigidMotion:
    """An affine motion. Its `unknowns` from `first` on: translation, then radius * gradient."""

    def __init__(self, specimen: Specimen, body: RigidBody, first: int) -> None:
        self._body, self._points = body, specimen.points[body.nodes]
        self._size = size = specimen.dimension
        self._centre = self._points.mean(axis=0)
        spread = np.linalg.norm(self._points - self._centre, axis=1).max()
        self._radius = float(spread) or specimen.size
        depth = self._radius if size == 3 else specimen.material.depth
        self._stiffness = _STIFFNESS * specimen.young.max() * depth
        self.unknowns = first + np.arange(size + size**2)
        self.of_gradient = self.unknowns[size:]
        self._at_rest = np.eye(size)

    def reset(self, imperfection: np.ndarray) -> None:
        """Puts it at rest where those values of all unknowns have it."""
        self._at_rest = np.eye(self._size) + self._gradient(imperfection)

    def equations(self, count: int) -> csr_array:
        """The equations that tie its nodes and hold it, over that many unknowns in all."""
        size, directions = self._size, self._body.directions
        unit = eye_array(count, format="csr")
        nodes = unit[(size * self._body.nodes[:, None] + np.arange(size)).ravel()]
        held = self._at(self._body.points)[np.tile(directions[:size], len(self._body.points))]
        turns = np.zeros((3, size + 1, size))
        for axis, (i, j) in enumerate(((1, 2), (2, 0), (0, 1))):
            if directions[3 + axis] and max(i, j) < size:
                turns[axis, 1 + i, j], turns[axis, 1 + j, i] = 1, -1
        on_motion = vstack([held, coo_array(turns.reshape(3, -1))]) @ unit[self.unknowns]
        return csr_array(vstack([nodes - self._at(self._points) @ unit[self.unknowns], on_motion]))

    def stress(self, x: np.ndarray) -> np.ndarray:
        """The stress, as a force for each length of the unknowns."""
        gradient = self._gradient(x)
        linear = gradient @ self._at_rest.T
        return np.asarray(self._stiffness * (linear + linear.T + gradient @ gradient.T) / 2)

    def forces(self, x: np.ndarray) -> np.ndarray:
        """The internal forces on the unknowns `of_gradient`, which the tangent is for too."""
        return np.ravel(self._radius * self.stress(x) @ (self._at_rest + self._gradient(x)))

    def tangent(self, x: np.ndarray, stress: np.ndarray) -> np.ndarray:
        unit = np.eye(self._size)
        moved = self._at_rest + self._gradient(x)
        material = np.kron(unit, moved.T @ moved)
        material += np.einsum("il,kj->ijkl", moved, moved).reshape(material.shape)
        return np.asarray(self._stiffness * material / 2 + np.kron(stress, unit))

    def _gradient(self, x: np.ndarray) -> np.ndarray:
        """The transposed gradient: [by which coordinate, of which displacement]."""
        return np.asarray(x[self.of_gradient].reshape(self._size, -1) / self._radius)

    def _at(self, points: np.ndarray) -> csr_array:
        arms = np.insert((points - self._centre) / self._radius, 0, 1, axis=1)
        return csr_array(kron(arms, eye_array(self._size)))
