"""A box's cells and corner nodes as dense arrays around those that this rank owns."""

from itertools import product

import numpy as np

from bucklex.design.gather import Gather
from bucklex.model.model import Model
from bucklex.runtime.parallel import from_root

# No operation on a window reaches further, so the owned values do not depend on the partition.
_HALO = 6


class Lattice:
    """Moves vectors of the owned cells or nodes into windows: their bounding box and a halo.

    A node belongs to the rank of the cell whose first corner it is, or of the last cell before it.
    A cell that a mesh of voxels lacks has the value zero, and the rank of the nearest voxel.
    """

    def __init__(self, model: Model) -> None:
        assert model.frame, "a level set is refused on a fitted mesh"
        grid = self.grid = model.frame.grid
        cells = present = np.ravel_multi_index(tuple(model.cell_grid_indices), grid.cells)
        if not model.grid:
            is_absent = from_root(lambda: model.layout.mesh.cell_numbers < 0)
            nearest = from_root(lambda: model.layout.mesh.nearest_cells)
            is_near = np.isin(nearest, model.cells.indices)
            cells = np.append(present, np.flatnonzero(is_absent & is_near))
        self._absent = len(cells) - len(present)
        self.node_shape = tuple(count + 1 for count in grid.cells)
        indices = np.array(np.unravel_index(cells, grid.cells))
        low = np.maximum(indices.min(axis=1) - _HALO, 0)
        high = np.minimum(indices.max(axis=1) + _HALO + 1, grid.cells)
        self.owned_cells = tuple(indices[:, : len(present)] - low[:, None])
        owned = np.zeros(high - low, dtype=bool)
        owned[*(indices - low[:, None])] = True
        self.owned_nodes = np.nonzero(np.pad(owned, (0, 1), mode="edge"))
        self.node_grid_indices = np.array(self.owned_nodes) + low[:, None]
        self.node_numbers = np.ravel_multi_index(tuple(self.node_grid_indices), self.node_shape)

        def window(stops: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
            return np.asarray(np.ravel_multi_index(np.ix_(*map(np.arange, low, stops)), shape))

        self._cells = Gather(cells, window(high, grid.cells))
        self._nodes = Gather(self.node_numbers, window(high + 1, self.node_shape))
        self.node_window = self._nodes.forward

    def cell_window(self, values: np.ndarray) -> np.ndarray:
        return self._cells.forward(np.pad(values, (0, self._absent)))

    def around_nodes(self, cell_values: np.ndarray) -> np.ndarray:
        """The values [owned node, cell at it]. Beyond the box, the cell inside counts again."""
        return corners(np.pad(self.cell_window(cell_values), 1, mode="edge"))[self.owned_nodes]

    def close(self) -> None:
        self._cells.close()
        self._nodes.close()


def corner_slices(dimension: int) -> list[tuple[slice, ...]]:
    """For each corner of a cell, the part of a node array that holds it for all cells."""
    return list(product((slice(-1), slice(1, None)), repeat=dimension))


def corners(nodes: np.ndarray) -> np.ndarray:
    """Turns values at nodes into [..., corner] of the cells between them."""
    return np.stack([nodes[part] for part in corner_slices(nodes.ndim)], axis=-1)
