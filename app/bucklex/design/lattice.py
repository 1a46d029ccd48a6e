"""A box's cells and corner nodes as dense arrays around this rank's own."""

import numpy as np

from bucklex.design.gather import Gather
from bucklex.model.grid import Grid

# No operation on a window reaches further, so the owned values do not depend on the partition.
_HALO = 6


class Lattice:
    """Vectors hold the owned cells or nodes. A window holds their bounding box and a halo.

    A node belongs to the rank of the cell whose first corner it is, or of the last cell before it.
    """

    def __init__(self, grid: Grid, cells: np.ndarray) -> None:
        self.spacing, self.dimension = grid.spacing, len(grid.cells)
        self.node_shape = tuple(count + 1 for count in grid.cells)
        own = np.array(np.unravel_index(cells, grid.cells))
        low = np.maximum(own.min(axis=1) - _HALO, 0)
        high = np.minimum(own.max(axis=1) + _HALO + 1, grid.cells)
        self.own_cells = tuple(own - low[:, None])
        owned = np.zeros(high - low, dtype=bool)
        owned[self.own_cells] = True
        self.own_nodes = np.nonzero(np.pad(owned, (0, 1), mode="edge"))
        self.node_places = np.array(self.own_nodes) + low[:, None]
        self.node_numbers = np.ravel_multi_index(tuple(self.node_places), self.node_shape)

        def window(stops: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
            return np.asarray(np.ravel_multi_index(np.ix_(*map(np.arange, low, stops)), shape))

        self._cells = Gather(cells, window(high, grid.cells))
        self._nodes = Gather(self.node_numbers, window(high + 1, self.node_shape))
        self.cell_window, self.node_window = self._cells.forward, self._nodes.forward

    def around_nodes(self, cell_values: np.ndarray) -> np.ndarray:
        """[owned node, cell that touches it]. Beyond the box, the cell inside counts again."""
        return corners(np.pad(self.cell_window(cell_values), 1, mode="edge"))[self.own_nodes]

    def close(self) -> None:
        self._cells.close()
        self._nodes.close()


def corner_slices(dimension: int) -> list[tuple[slice, ...]]:
    """For each corner of a cell, the part of a node array that holds it for all cells."""
    ends = (slice(-1), slice(1, None))
    return [tuple(ends[end] for end in corner) for corner in np.ndindex((2,) * dimension)]


def corners(nodes: np.ndarray) -> np.ndarray:
    """From values at nodes to [..., corner] of the cells between them."""
    return np.stack([nodes[part] for part in corner_slices(nodes.ndim)], axis=-1)
