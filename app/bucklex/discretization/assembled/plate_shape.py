"""What the interpolation of a plate's shear strain adds to the shape derivative of its energy.

The strain is grad(w) - I(theta), where I keeps tangential moments. On the reference cell, I acts on
J^T theta, so the strain's unknowns change with the Jacobian J though the tilts theta do not.
"""

import numpy as np
import ufl

from bucklex.discretization.assembly import set_field
from bucklex.discretization.density import DensityField
from bucklex.discretization.physics.base import Physics
from bucklex.mesh.quadratic import lagrange
from bucklex.runtime.fenicsx import fem


class ShearByShape:
    """That part of the derivative of twice the energy, on quadratic triangles."""

    def __init__(self, physics: Physics, energy: ufl.Form, gamma: fem.Function) -> None:
        self._model = model = physics.model
        broken = fem.functionspace(model.mesh, ("DG", 2, (2,)))
        self._nodes = broken.dofmap.list[model.cell_of_entry]
        self._tilts = fem.Function(model.space)
        forces = ufl.derivative(2 * energy, gamma, ufl.TestFunction(broken))
        self._forces = physics.coefficients.vector(forces, gamma)

        edge, nodal = gamma.function_space.element.basix_element, lagrange("triangle", 2)
        moments = edge.interpolation_matrix.reshape(edge.dim, 2, -1)
        shapes = edge.tabulate(0, nodal.points)[0]
        samples = nodal.tabulate(0, edge.points)[0, ..., 0]
        # I, from a vector at each node to one at each node.
        self._interpolation = np.einsum("mda,dbp,pn->manb", shapes, moments, samples)
        geometry = model.mesh.geometry
        corners = geometry.x[geometry.dofmaps[0][model.cell_of_entry], :2]
        self._inverses = np.linalg.inv(corners[:, 1:] - corners[:, :1])  # Of J^T.

    def __call__(self, design: DensityField, tilts: np.ndarray, shears: np.ndarray) -> np.ndarray:
        set_field(self._tilts, tilts)
        theta = self._tilts.x.array.reshape(-1, 2)[self._model.cell_nodes]
        forces = self._forces(design, shears).reshape(-1, 2)[self._nodes] @ self._inverses
        by_edge = -np.einsum("cma,manb,cni->cbi", forces, self._interpolation, theta, optimize=True)
        return np.concatenate([-by_edge.sum(axis=1, keepdims=True), by_edge], axis=1).ravel()
