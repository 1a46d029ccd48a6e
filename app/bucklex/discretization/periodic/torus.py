"""Periodicity as a constraint u = T v, which turns a matrix A into T^H A T."""

import numpy as np
from scipy import sparse

from bucklex.model.conditions.periodicity import count_pieces, pair_nodes
from bucklex.model.model import Model
from bucklex.runtime.fenicsx import PETSc
from bucklex.runtime.parallel import WORLD, from_root

# Relative to a node's stiffness. Springs this soft hold the loose pieces of a mesh with holes.
_TETHER = 1e-11

TURNS_FREELY = (
    "a part of the unit cell turns freely. Look for parts joined at one node or edge. In an "
    "optimization, raise max_volume or filter_radius."
)


class Torus:
    """A unit cell whose opposite faces are joined, so that the dofs on one follow the other's.

    Every rank holds all of it, in the mesh's order of nodes. `owned` are this rank's dofs in that.
    """

    def __init__(self, model: Model) -> None:
        self.dimension = dimension = model.dimension

        def dofs_of(nodes: np.ndarray) -> np.ndarray:
            return np.ravel(dimension * nodes[:, None] + np.arange(dimension))

        coordinates = model.nodes.gather(model.node_coordinates)
        leaders, crossed = from_root(lambda: pair_nodes(coordinates))
        self._leaders, self._crossed = dofs_of(leaders), crossed.repeat(dimension, axis=0)
        self.owned = dofs_of(model.nodes.indices)
        self._from_petsc = np.concatenate(WORLD.allgather(self.owned))
        self.is_loose = not model.grid and from_root(lambda: count_pieces(model.layout.mesh) > 1)

    def whole(self, matrix: PETSc.Mat) -> sparse.csr_array:
        """Gathers a distributed matrix on every rank."""
        starts, columns, values = matrix.getValuesCSR()
        shape = len(self.owned), len(self._leaders)
        rows = sparse.csr_array((values, self._from_petsc[columns], starts), shape)
        rows.eliminate_zeros()
        return sparse.vstack(WORLD.allgather(rows), format="csr")[np.argsort(self._from_petsc)]

    def constraint(self, phases: np.ndarray, used: np.ndarray | None = None) -> sparse.csr_array:
        """T for a Bloch wave, which is exp(i phase) times as large in the next cell along an axis.

        It is real for multiples of pi. If only some dofs are `used`, the others stay at zero.
        """
        rows = np.arange(len(self._leaders)) if used is None else np.flatnonzero(used)
        leaders, columns = np.unique(self._leaders[rows], return_inverse=True)
        values = np.real_if_close(np.exp(1j * (self._crossed[rows] @ phases)), 1e-9)
        return sparse.csr_array((values, (rows, columns)), (len(self._leaders), len(leaders)))

    def springs(self, diagonal: np.ndarray, phases: np.ndarray) -> np.ndarray:
        """What to add to the diagonal of T^H K T, so that nothing moves without resistance.

        A field that repeats is held at one stiff node. No load acts on a translation, so that
        changes no result.
        """
        springs = _TETHER * diagonal if self.is_loose else np.zeros(len(diagonal))
        if np.allclose(np.exp(1j * phases), 1, rtol=0, atol=1e-9):
            node = np.argmax(diagonal > 0.499 * diagonal.max()) // self.dimension
            springs.reshape(-1, self.dimension)[node] += diagonal.max()
        return springs
