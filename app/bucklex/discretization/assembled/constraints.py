"""The constraints that hold no single unknown. Each of their equations is a stiff spring."""

import numpy as np
from scipy.sparse import coo_array, csr_array

from bucklex.discretization.assembled.bodies import RigidBody, rigid_bodies
from bucklex.discretization.interface import Imposed
from bucklex.discretization.physics.base import cell_depth
from bucklex.mesh.quadratic import locate
from bucklex.model.conditions.links import links_of
from bucklex.model.conditions.motions import Loadings
from bucklex.model.model import Model
from bucklex.runtime.fenicsx import PETSc, as_aij
from bucklex.runtime.parallel import IS_ROOT, WORLD, global_max, global_sum, kept_on_root
from bucklex.solvers.algebra import as_petsc, multiply

# The stiffness of a spring, in that of a cell. A stiffer link would cost digits. Multigrid could
# not smooth a stiffer support, and on voxels that would be lost in their steps.
_LINK, _EXACT, _FOR_MULTIGRID = 1e3, 1e4, 20.0


class Links:
    """Ties, equations and rigid bodies. Any `matrix` is zero at the Dirichlet conditions."""

    def __init__(self, model: Model) -> None:
        self.matrix: PETSc.Mat | None = None
        self.bodies: list[RigidBody] = []
        self._rows = len(model.free)
        if not model.has_links:
            return
        numbering, count = model.space.dofmap.index_map, model.components
        numbers = numbering.local_to_global(model.cell_nodes.ravel())
        nodes = model.cells.gather(numbers.reshape(model.cell_nodes.shape))
        ranges = WORLD.gather(numbering.local_range)
        stiffness = _LINK * _cell_stiffness(model)
        self.bodies = rigid_bodies(model, nodes, stiffness)

        def by_rank() -> list[csr_array]:
            whole = stiffness * _squared(model, nodes)
            return [whole[first * count : last * count] for first, last in ranges or ()]

        split = kept_on_root(by_rank)
        rows = WORLD.scatter(split.value if IS_ROOT else None)
        self._whole = as_aij(rows, len(model.free), count)
        self.matrix = self._whole.copy()
        with as_petsc(1.0 * model.free) as free:
            self.matrix.diagonalScale(free, free)

    def force(self, u: np.ndarray) -> np.ndarray | float:
        return 0.0 if self.matrix is None else multiply(self._whole, u)

    def imposed(self, loadings: Loadings) -> Imposed:
        force, energy = np.zeros(self._rows), 0.0
        for body in self.bodies:
            motion = body.motion(loadings)
            force[body.dofs] += (pull := body.pulls @ motion)
            energy += global_sum(pull * (body.motions @ motion))
        return Imposed(force, energy)

    def close(self) -> None:
        if self.matrix is not None:
            self.matrix.destroy()
            self._whole.destroy()


def _cell_stiffness(model: Model) -> float:
    """About the force that stretches one cell by a unit length."""
    return global_max(model.sections.young) * cell_depth(model)


def _squared(model: Model, nodes: np.ndarray) -> csr_array:
    """The equations' matrix times itself, in whole blocks. `nodes` are each cell's, as PETSc's."""
    mesh, count = model.layout.mesh, model.components
    if (links := links_of(mesh, model.degree, model.layout.joined_to_images())) is None:
        return csr_array((model.dofs, model.dofs))
    numbers, axes = links.values[:, :2].T.astype(int)
    columns = nodes[locate(mesh, links.ends)] * count + axes
    rows = coo_array((links.values[:, 2], (numbers, columns)), (numbers.max() + 1, model.dofs))
    return (rows.T @ rows).tobsr((count, count)).tocsr().sorted_indices()


class SlidingSupports:
    """Oblique supports and a floating body's pins: the matrices `blocks` at owned `nodes`."""

    def __init__(self, model: Model) -> None:
        count, found = model.components, model.sliding_projectors()
        nodes, projectors = found or (np.zeros(0, dtype=int), np.zeros((0, count, count)))
        self.nodes: np.ndarray = nodes
        is_soft = model.linear_solver == "multigrid" or model.fill is not None
        stiffness = _cell_stiffness(model) * (_FOR_MULTIGRID if is_soft else _EXACT)
        # A shell's rotation counts as the displacement that it causes across the wall.
        lengths = np.where(np.arange(count) < 3, 1, cell_depth(model))
        self.blocks = stiffness * projectors * np.outer(lengths, lengths)
        self._model, self._imposed = model if found else None, dict[Loadings, Imposed]()

    def imposed(self, loadings: tuple[str | None, ...]) -> Imposed:
        if self._model and loadings not in self._imposed:
            motion = self._model.support_motion(loadings).ravel()
            force = np.zeros_like(motion) + self.force(motion)
            self._imposed[loadings] = Imposed(force, global_sum(force * motion))
        return self._imposed.get(loadings, Imposed(0.0, 0.0))

    def force(self, u: np.ndarray) -> np.ndarray | float:
        if not len(self.nodes):
            return 0.0
        by_node = u.reshape(-1, self.blocks.shape[1])
        force = np.zeros_like(by_node)
        force[self.nodes] = np.einsum("nij,nj->ni", self.blocks, by_node[self.nodes])
        return force.ravel()

    def reaction(self, u: np.ndarray, loadings: tuple[str | None, ...]) -> np.ndarray | float:
        return self.imposed(loadings).force - self.force(u)

    def add_to(self, matrix: PETSc.Mat) -> None:
        if len(self.nodes):
            rows = self.nodes.astype(PETSc.IntType)[:, None]
            matrix.setValuesBlockedLocalRCV(rows, rows, self.blocks, PETSc.InsertMode.ADD)
