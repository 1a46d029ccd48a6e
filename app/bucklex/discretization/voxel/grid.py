"""The finest lattice, and the way between its arrays and the model's."""

import numpy as np

from bucklex.discretization.voxel.lattice import Lattice
from bucklex.model.mesh import Grid
from bucklex.model.model import Model


class VoxelGrid:
    """`fixed` has the entries of a lattice vector that have a Dirichlet condition."""

    def __init__(self, model: Model, grid: Grid) -> None:
        places = np.unravel_index(model.cells.indices, grid.cells)
        low, high = np.min(places, axis=1), np.max(places, axis=1) + 1
        self.lattice = Lattice(np.array(grid.cells), grid.spacing, low, high)
        self.cells = self.lattice.numbers(places)
        nodes = np.unravel_index(model.nodes.indices, tuple(self.lattice.cells + 1))
        self._dofs = (
            self.lattice.numbers(nodes)[:, None] + self.lattice.nodes * np.arange(3)
        ).ravel()
        self.rows = len(self._dofs)
        self.fixed = np.flatnonzero(self.consistent(1.0 * ~model.free))

    def additive(self, block: np.ndarray, precision: type[np.floating] = np.float64) -> np.ndarray:
        """The lattice's block, of a vector or a block of the model."""
        columns = block.T if block.ndim == 2 else [block]
        placed = self.lattice.zeros(len(columns), precision)
        for vector, column in zip(placed, columns, strict=True):
            vector[self._dofs] = column
        return placed

    def consistent(self, block: np.ndarray) -> np.ndarray:
        return self.lattice.add_up(self.additive(block))

    def owned(self, consistent: np.ndarray) -> np.ndarray:
        """The model's block."""
        return consistent.take(self._dofs, axis=1).T

    def on_cells(self, values: np.ndarray) -> np.ndarray:
        """[term, the lattice's cell], from [the model's cell, term]."""
        placed = np.zeros((values.shape[1], self.lattice.nodes))
        placed[:, self.cells] = values.T
        return placed
