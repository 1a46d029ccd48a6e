"""Ties, equations and rigid bodies, as a penalty: a stiff spring for each of their equations."""

import numpy as np
from scipy.sparse import coo_array, csr_array

from bucklex.discretization.physics.base import cell_depth
from bucklex.mesh.quadratic import locate
from bucklex.model.conditions.links import links_of
from bucklex.model.model import Model
from bucklex.runtime.fenicsx import PETSc, as_aij
from bucklex.runtime.parallel import IS_ROOT, WORLD, global_max, kept_on_root
from bucklex.solvers.algebra import as_petsc, multiply

_STIFFNESS = 1e3  # Of a spring, in that of a cell. A stiffer one would cost digits.


class Links:
    """`matrix` is zero at the Dirichlet conditions. It is None if the model has no links."""

    def __init__(self, model: Model) -> None:
        self.matrix: PETSc.Mat | None = None
        if not model.has_links:
            return
        numbering, count = model.space.dofmap.index_map, model.components
        numbers = numbering.local_to_global(model.cell_nodes.ravel())
        nodes = model.cells.gather(numbers.reshape(model.cell_nodes.shape))
        ranges = WORLD.gather(numbering.local_range)
        stiffness = _STIFFNESS * cell_stiffness(model)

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

    def close(self) -> None:
        if self.matrix is not None:
            self.matrix.destroy()
            self._whole.destroy()


def cell_stiffness(model: Model) -> float:
    """About the force that stretches one cell by a unit length."""
    return global_max(model.sections.young) * cell_depth(model)


def _squared(model: Model, nodes: np.ndarray) -> csr_array:
    """The equations' matrix times itself, in whole blocks. `nodes` are each cell's, as PETSc's."""
    mesh, count = model.layout.mesh, model.components
    if (links := links_of(model.layout, model.degree)) is None:
        return csr_array((model.dofs, model.dofs))
    numbers, axes = links.values[:, :2].T.astype(int)
    columns = nodes[locate(mesh, links.ends)] * count + axes
    rows = coo_array((links.values[:, 2], (numbers, columns)), (numbers.max() + 1, model.dofs))
    return (rows.T @ rows).tobsr((count, count)).tocsr().sorted_indices()
