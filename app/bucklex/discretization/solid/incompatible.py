"""Incompatible elements: the stiffness that a cell loses when its bubbles are condensed out.

With B the bubbles' stiffness and C their coupling to the corners, the loss is C^T B^-1 C = W^T W,
times the cell's modulus. Bubbles have no strain at the centre, so the prestress does not change,
and the geometric stiffness keeps to the corners' displacement.
"""

from collections.abc import Callable, Sequence

import basix.ufl
import numpy as np
import ufl
from mpi4py import MPI
from ufl.core.expr import Expr

from bucklex.discretization.assembly import Amendment, VectorAssembler, set_field
from bucklex.discretization.density import DensityField
from bucklex.discretization.solid.moduli import CellModuli
from bucklex.discretization.solid.physics import Physics
from bucklex.model.grid import Grid
from bucklex.model.mesh import box_mesh
from bucklex.runtime.fenicsx import PETSc, dolfinx, fem
from bucklex_forms.elasticity import hooke, strain
from bucklex_forms.incompatible import bubble_strain

_CELLS_AT_ONCE = 4096


class Condensation:
    def __init__(self, physics: Physics) -> None:
        model = self._model = physics.model
        if model.frame:  # All its cells are alike.
            root = condensation_roots(one_cell(model.frame.grid), physics)
            self._roots = np.broadcast_to(root, (len(model.volumes), *root.shape[1:]))
        else:
            self._roots = condensation_roots(model.mesh, physics)[model.cell_of_entry]
        self._moduli = CellModuli(physics)
        self._with_ghosts = fem.Function(model.space)

    def subtraction(self, design: DensityField) -> Amendment:
        moduli, nodes = self._moduli.values(design), self._model.cell_nodes

        def subtract_from(matrix: PETSc.Mat) -> None:
            for first in range(0, len(nodes), _CELLS_AT_ONCE):
                part = slice(first, first + _CELLS_AT_ONCE)
                is_free = ~self._model.fixed[nodes[part]].reshape(-1, 1, self._size)
                roots = self._roots[part] * is_free
                losses = (-moduli[part, None, None] * roots).transpose(0, 2, 1) @ roots
                places = nodes[part].astype(PETSc.IntType)
                matrix.setValuesBlockedLocalRCV(places, places, losses, PETSc.InsertMode.ADD)

        return subtract_from

    def force(self, design: DensityField, u: np.ndarray) -> np.ndarray:
        """W^T W u."""
        model, forces = self._model, fem.Function(self._model.space).x
        strains = self._applied(u) * self._moduli.values(design)[:, None]
        by_cell = np.einsum("cij,ci->cj", self._roots, strains)
        by_node = forces.array.reshape(-1, model.dimension)
        np.add.at(by_node, model.cell_nodes.ravel(), by_cell.reshape(-1, model.dimension))
        forces.scatter_reverse(dolfinx.la.InsertMode.add)
        return np.array(forces.array[: len(model.free)])

    def loss(self, design: DensityField, u: np.ndarray) -> np.ndarray:
        """Each cell's part of u . W^T W u."""
        return np.asarray(self._moduli.values(design) * self._products(u, u))

    def loss_sensitivity(
        self, design: DensityField, pairs: Sequence[tuple[np.ndarray, np.ndarray]]
    ) -> np.ndarray:
        """The derivative by each cell's density of the sum of u . W^T W v."""
        products = sum(self._products(*pair) for pair in pairs)
        return np.asarray(self._moduli.derivatives(design) * products)

    @property
    def _size(self) -> int:
        return int(self._roots.shape[2])

    def _products(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        first = self._applied(u)
        return np.asarray(np.einsum("ci,ci->c", first, first if v is u else self._applied(v)))

    def _applied(self, u: np.ndarray) -> np.ndarray:
        model = self._model
        set_field(self._with_ghosts, u)
        values = self._with_ghosts.x.array.reshape(-1, model.dimension)[model.cell_nodes]
        return np.asarray(np.einsum("cij,cj->ci", self._roots, values.reshape(-1, self._size)))


def one_cell(grid: Grid) -> dolfinx.mesh.Mesh:
    cell = box_mesh(Grid(tuple(grid.spacing), (1,) * len(grid.cells)))
    element = basix.ufl.element("Lagrange", cell.shape.name, 1, shape=(cell.dimension,))
    return dolfinx.mesh.create_mesh(MPI.COMM_SELF, cell.cells, element, cell.points)


def condensation_roots(mesh: dolfinx.mesh.Mesh, physics: Physics) -> np.ndarray:
    """W of each cell, for a unit modulus."""
    dimension = physics.model.dimension
    tensors = fem.functionspace(mesh, ("DG", 0, (dimension, dimension)))
    corners = fem.functionspace(mesh, ("DG", 1, (dimension,)))
    bubble_rows = _unrolled(tensors)

    centre_jacobian, jacobian = fem.Function(tensors), ufl.Jacobian(mesh)
    test, at_centre = ufl.TestFunction(tensors), ufl.dx(mesh, degree=0)
    scale = abs(ufl.det(jacobian))
    centre_jacobian.x.array[:] = VectorAssembler(ufl.inner(jacobian, test) / scale * at_centre)()

    place = fem.Function(corners)  # FFCx has no cell coordinate of its own.
    place.x.array[_unrolled(corners)] = corners.element.interpolation_points.ravel()

    def of_bubbles(amplitudes: Expr) -> Expr:
        return bubble_strain(amplitudes, place, jacobian, centre_jacobian)

    def by_cell(strain_of: Callable[[Expr], Expr], space: fem.FunctionSpace) -> np.ndarray:
        """No two cells share a degree of freedom, so one assembly gives a column of each matrix."""
        u, moduli = fem.Function(space), fem.Constant(mesh, physics.unit_moduli())
        work = ufl.inner(hooke(strain_of(u), moduli), of_bubbles(test))
        assemble, columns = VectorAssembler(work * ufl.dx(mesh, degree=2)), []
        for dofs in _unrolled(space).T:
            u.x.array[:] = 0
            u.x.array[dofs] = 1
            columns.append(assemble()[bubble_rows])
        return np.stack(columns, axis=-1)

    stiffness, coupling = by_cell(of_bubbles, tensors), by_cell(strain, corners)
    return np.linalg.solve(np.linalg.cholesky(stiffness), coupling)


def _unrolled(space: fem.FunctionSpace) -> np.ndarray:
    nodes, size = space.dofmap.list, space.dofmap.bs
    return np.reshape(nodes[:, :, None] * size + np.arange(size), (len(nodes), -1))
