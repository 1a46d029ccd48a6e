"""A box whose opposite faces are joined. Every rank holds all of it, and solves its own waves."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from bucklex.analysis.periodic.unit_cell import shared_matrices, uniform_strains
from bucklex.model.model import Model


class Torus:
    """Cells are in the mesh's order, and a node has the number of the cell that it starts.

    A cell's own vectors are by component, and then by corner. Its depth is 1.
    """

    def __init__(self, model: Model) -> None:
        assert model.grid, "only a box is optimized as a unit cell"
        self.shape, self.dimension = model.grid.cells, model.dimension
        self.volume = float(model.extent.prod())
        self.stiffness, self.geometric = shared_matrices(model)
        corners = np.array(list(np.ndindex((2,) * self.dimension)))
        places = np.array(list(np.ndindex(self.shape)))[:, None] + corners
        self.crossed, wrapped = np.divmod(places, self.shape)  # [cell, corner, axis]
        self.nodes = np.ravel_multi_index(tuple(np.moveaxis(wrapped, -1, 0)), self.shape)

        uniform = uniform_strains(corners * model.grid.spacing).reshape(*corners.shape, -1)
        self.uniform = uniform.swapaxes(0, 1).reshape(corners.size, -1)
        # The mean stress of a box is the work of its forces on the unit strains.
        self.stress = self.uniform.T @ self.stiffness / model.grid.spacing.prod()

    def largest_piece(self, cells: np.ndarray) -> np.ndarray:
        """Of those cells, the numbers of the most that are joined by faces."""
        next_cells = self.nodes[:, 2 ** np.arange(self.dimension)]
        first, axis = np.nonzero(cells[:, None] & cells[next_cells])
        links = (np.ones(len(first), dtype=bool), (first, next_cells[first, axis]))
        labels = connected_components(sparse.coo_array(links, shape=2 * cells.shape))[1]
        return np.flatnonzero(labels == np.bincount(labels[cells]).argmax())


class Assembly:
    """Sums the matrices of some cells of a torus, for any phases from one unit cell to the next."""

    def __init__(self, torus: Torus, cells: np.ndarray) -> None:
        dimension, self.cells = torus.dimension, cells
        used, nodes = np.unique(torus.nodes[cells], return_inverse=True)
        self.size, self._dimension = dimension * len(used), dimension
        self.dofs = np.hstack([dimension * nodes + axis for axis in range(dimension)])
        self._crossed = np.tile(torus.crossed[cells], (1, dimension, 1))
        pairs = self.dofs[:, None, :] * self.size + self.dofs[:, :, None]
        entries, self._entries = np.unique(pairs.ravel(), return_inverse=True)
        columns, self._rows = np.divmod(entries, self.size)
        self._starts = np.searchsorted(columns, np.arange(self.size + 1))

    def turns(self, phases: np.ndarray) -> np.ndarray:
        """The factor on each cell's unknowns. It is real if the phases are multiples of pi."""
        return np.asarray(np.real_if_close(np.exp(1j * self._crossed @ phases), 1e-9))

    def matrix(self, by_cell: np.ndarray, turns: np.ndarray) -> sparse.csc_array:
        values = (by_cell * turns.conj()[:, :, None] * turns[:, None]).ravel()
        sums = np.bincount(self._entries, values.real)
        if np.iscomplexobj(values):
            sums = sums + 1j * np.bincount(self._entries, values.imag)
        return sparse.csc_array((sums, self._rows, self._starts), shape=(self.size, self.size))

    def pinned(self, stiffness: sparse.csc_array, node: int) -> sparse.csc_array:
        """With springs on one node. No load acts on a translation, so they change no result."""
        is_pinned = np.arange(self.size) // self._dimension == node
        return (stiffness + sparse.diags_array(is_pinned * stiffness.diagonal().max())).tocsc()

    def vector(self, by_cell: np.ndarray) -> np.ndarray:
        """From [cell, unknown, ...]."""
        sums = np.zeros((self.size, *by_cell.shape[2:]))
        np.add.at(sums, self.dofs, by_cell)
        return sums
