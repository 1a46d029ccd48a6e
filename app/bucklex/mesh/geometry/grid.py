"""Boxes of equal cells."""

from typing import NamedTuple

import numpy as np


class Grid(NamedTuple):
    """A box of equal cells, which are numbered in the C order of [ix, iy, iz]."""

    size: tuple[float, ...]
    cells: tuple[int, ...]

    @property
    def spacing(self) -> np.ndarray:
        return np.divide(self.size, self.cells)

    @property
    def edge(self) -> float:
        """The edge of a cube with a cell's volume."""
        return float(self.spacing.prod() ** (1 / len(self.cells)))


class Frame(NamedTuple):
    """A grid in space. Grid indices are whole numbers, [axis, cell or node]."""

    grid: Grid
    origin: np.ndarray

    @classmethod
    def of(cls, origin: np.ndarray, spacing: np.ndarray, cells: np.ndarray) -> "Frame":
        return cls(Grid(tuple((spacing * cells).tolist()), tuple(map(int, cells))), origin)

    def in_cells(self, points: np.ndarray) -> np.ndarray:
        """The coordinates, counted in cells from the origin."""
        offsets = np.asarray(points - self.origin, dtype=float)
        offsets /= self.grid.spacing
        return offsets

    def cell_grid_indices(self, points: np.ndarray) -> np.ndarray:
        """The grid indices of the cells that hold the points, or else of the nearest."""
        indices = np.floor(self.in_cells(points) + 1e-9).astype(np.int32)
        return np.asarray(indices.clip(0, np.subtract(self.grid.cells, 1), dtype=np.int32).T)

    def node_grid_indices(self, points: np.ndarray) -> np.ndarray:
        indices = self.in_cells(points)
        return np.asarray(np.rint(indices, out=indices).astype(np.int32).T)

    def refined(self, times: int) -> "Frame":
        return self._replace(grid=Grid(self.grid.size, tuple(n * times for n in self.grid.cells)))

    def coarsened(self, times: int) -> "Frame":
        """A frame of longer cells, whose last may reach further. Each axis keeps at least one."""
        ratios = np.minimum(times, self.grid.cells)
        cells = np.ceil(self.grid.cells / ratios)
        return Frame.of(self.origin, self.grid.spacing * ratios, cells)
