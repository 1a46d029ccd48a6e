"""A body that its supports leave free to move, seen from the frame of its mean motion.

With the rigid motions R and the mass matrix M, that frame has R^T M u = 0. The projection on it is
P = I - R H^T, where H = M R (R^T M R)^-1. K is made regular by pins, which P^T f leaves unloaded.
"""

import numpy as np

from bucklex.discretization.density import DensityField
from bucklex.discretization.interface import SupportsMass
from bucklex.solvers.algebra import inner
from bucklex.solvers.operator import Operator


class FreeBody:
    def __init__(self, discretization: SupportsMass, design: DensityField) -> None:
        model, self._inertia, self._design = discretization.model, discretization.mass(), design
        assert model.floating
        motions = model.floating.at(model.node_coordinates, model.components)
        free = model.free[:, None]
        self._motions = np.asfortranarray(motions.reshape(len(free), motions.shape[2]) * free)
        nodes, axes = model.floating.pins.T
        dofs = model.nodes.indices[:, None] * model.components + np.arange(model.components)
        self._pins = 1.0 * (dofs.reshape(-1, 1) == nodes * model.components + axes)
        momenta = np.column_stack([self._inertia.momentum(design, r) for r in self._motions.T])
        self._inverse_mass = np.linalg.inv(inner(self._motions, momenta))
        self._weights = momenta * free @ self._inverse_mass

    def centred(self, u: np.ndarray) -> np.ndarray:
        """The displacement in the body's frame, P u."""
        return np.asarray(u - self._motions @ inner(self._weights, u))

    def pinned(self, u: np.ndarray) -> np.ndarray:
        """The displacement with the rigid motion that leaves the pins where they are."""
        at_pins = np.linalg.solve(inner(self._pins, self._motions), inner(self._pins, u))
        return np.asarray(u - self._motions @ at_pins)

    def balanced(self, force: np.ndarray) -> np.ndarray:
        """P^T f: the force, less the inertia of the acceleration that it causes."""
        return np.asarray(force - self._weights @ inner(self._motions, force))

    def relief_sensitivity(self, v: np.ndarray, force: np.ndarray) -> np.ndarray:
        """The partial sensitivity of v . M a, for the acceleration a that the force causes."""
        acceleration = self._motions @ (self._inverse_mass @ inner(self._motions, force))
        return self._inertia.sensitivity(self._design, v, acceleration)

    def project(self, operator: Operator) -> np.ndarray:
        """Makes the operator P^T A P, and returns A R."""
        operator.low_rank.columns = None
        images = operator.multiply(self._motions)
        operator.low_rank.project(images, self._motions, self._weights)
        return images

    def frame_sensitivity(self, mode: np.ndarray, images: np.ndarray) -> np.ndarray:
        """What the frame adds to the sensitivity of -mode . A mode, as it moves with the mass."""
        reaction = self._motions @ (self._inverse_mass @ inner(images, mode))
        return self._inertia.sensitivity(self._design, mode, 2 * reaction)
