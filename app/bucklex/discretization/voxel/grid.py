"""The finest lattice, and the way between its arrays and the model's."""

import numpy as np

from bucklex.discretization.voxel.kernels import call
from bucklex.discretization.voxel.lattice import Lattice
from bucklex.mesh.geometry.grid import Frame
from bucklex.model.model import Model
from bucklex.runtime.parallel import kept_on_root


class VoxelGrid:
    """A model on its lattice. `fixed` are the entries of a vector with a Dirichlet condition.

    The model need not have every cell of the lattice. Those that it lacks have a weight of zero.
    """

    def __init__(self, model: Model, frame: Frame) -> None:
        grid, indices = frame.grid, tuple(model.cell_grid_indices)
        low, high = np.min(indices, axis=1), np.max(indices, axis=1) + 1
        self.lattice = Lattice(np.array(grid.cells), grid.spacing, low, high)
        self.cells = self.lattice.numbers(indices)
        for corner in np.ndindex(2, 2, 2):
            offset = np.ravel_multi_index(corner, tuple(self.lattice.box))
            self.lattice.is_used[self.cells + offset] = True
        of_nodes = kept_on_root(lambda: frame.node_grid_indices(model.layout.mesh.points).T)
        nodes = tuple(model.nodes.scatter(of_nodes).T)
        self.rows, self._owned = len(model.free), np.full(self.lattice.nodes, -1, np.int32)
        self._owned[self.lattice.numbers(nodes)] = np.arange(self.rows // 3)
        self.fixed = np.flatnonzero(self.consistent(1.0 * ~model.free))

    def numbers_of(self, nodes: np.ndarray) -> np.ndarray:
        """The lattice's numbers for those owned nodes of the model, which are sorted."""
        numbers = np.flatnonzero(np.isin(self._owned, nodes))
        return np.asarray(numbers[np.argsort(self._owned[numbers])])

    def additive(self, block: np.ndarray, precision: type[np.floating] = np.float64) -> np.ndarray:
        """The lattice's block, of a vector or a block of the model."""
        columns = block.T if block.ndim == 2 else [block]
        spread = np.empty((len(columns), 3 * self.lattice.nodes), precision)
        for vector, column in zip(spread, columns, strict=True):
            given = np.ascontiguousarray(column, float)
            call("spread", self.lattice.nodes, self._owned, given, vector)
        return spread

    def consistent(self, block: np.ndarray) -> np.ndarray:
        return self.lattice.add_up(self.additive(block))

    def owned(self, consistent: np.ndarray, into: np.ndarray | None = None) -> np.ndarray:
        """The model's block, in column order."""
        block = np.empty((self.rows, len(consistent)), order="F") if into is None else into
        for vector, column in zip(consistent, block.T, strict=True):
            call("pick", self.lattice.nodes, self._owned, column, vector)
        return block
