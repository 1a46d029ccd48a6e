"""Boxes of equal cells."""

from typing import NamedTuple

import numpy as np


class Grid(NamedTuple):
    """Cell [ix, iy, iz] has the number of its place in C order."""

    size: tuple[float, ...]
    cells: tuple[int, ...]

    @property
    def spacing(self) -> np.ndarray:
        return np.divide(self.size, self.cells)

    @property
    def edge(self) -> float:
        """That of a cube with a cell's volume."""
        return float(self.spacing.prod() ** (1 / len(self.cells)))


class Frame(NamedTuple):
    """A grid in space. Places are whole numbers, [axis, cell or node]."""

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
        """Of the cells that hold the points, or else of the nearest."""
        places = np.floor(self.in_cells(points) + 1e-9).astype(np.int32)
        return np.asarray(places.clip(0, np.subtract(self.grid.cells, 1), dtype=np.int32).T)

    def node_grid_indices(self, points: np.ndarray) -> np.ndarray:
        places = self.in_cells(points)
        return np.asarray(np.rint(places, out=places).astype(np.int32).T)

    def refined(self, times: int) -> "Frame":
        return self._replace(grid=Grid(self.grid.size, tuple(n * times for n in self.grid.cells)))

    def coarsened(self, times: int) -> "Frame":
        """Its last cells may reach further. An axis with too few cells keeps at least one."""
        ratios = np.minimum(times, self.grid.cells)
        return Frame.of(
            self.origin, self.grid.spacing * ratios, -(-np.array(self.grid.cells) // ratios)
        )
