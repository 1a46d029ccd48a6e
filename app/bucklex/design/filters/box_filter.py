"""The hat filter on a box or on voxels, by FFT, so that no matrix of its weights is stored."""

import numpy as np
from scipy import fft

from bucklex.case.tables.where import AXES
from bucklex.design.gather import Gather
from bucklex.mesh.geometry.grid import Grid
from bucklex.model.model import Model
from bucklex.runtime.parallel import from_root


class BoxFilter:
    """A mean with weights max(0, radius - distance).

    Beyond the domain the design is mirrored, and a unit cell repeats. With `void_edges` it is void
    there instead, except across supported and loaded faces and along the `extruded` axis.
    """

    def __init__(
        self, model: Model, grid: Grid, radius: float, void_edges: bool, extruded: str | None = None
    ) -> None:
        self._window = _Window(model, grid, radius)
        places = self._window.places
        image = np.mod if model.case.periodic else _mirror
        mirrored = [image(place, n) for place, n in zip(places, grid.cells, strict=True)]
        self._to_window = Gather(
            model.cells.indices, np.asarray(np.ravel_multi_index(np.ix_(*mirrored), grid.cells))
        )
        self._present: np.ndarray | float = 1.0
        if void_edges:
            nearest = [np.clip(p, 0, n - 1) for p, n in zip(places, grid.cells, strict=True)]
            inside = np.ones(self._window.shape, dtype=bool)
            for axis, place, inner in zip(AXES, np.ix_(*places), np.ix_(*nearest), strict=False):
                inside &= (place == inner) | (axis == extruded)
            anchored = model.cell_values(lambda: model.layout.anchored_cells)
            to_nearest = Gather(
                model.cells.indices, np.ravel_multi_index(np.ix_(*nearest), grid.cells)
            )
            self._present = inside | (to_nearest.forward(anchored.astype(float)) > 0)
            to_nearest.close()

    def apply(self, values: np.ndarray) -> np.ndarray:
        return self._window.means(self._to_window.forward(values) * self._present)

    def transpose(self, values: np.ndarray) -> np.ndarray:
        return self._to_window.reverse(self._window.spread(values) * self._present)

    def close(self) -> None:
        self._to_window.close()


class VoxelFilter:
    """On some cells of a grid: their mean with weights volume * max(0, radius - distance)."""

    def __init__(self, model: Model, grid: Grid, radius: float) -> None:
        self._window = window = _Window(model, grid, radius)
        numbers = from_root(lambda: np.pad(model.layout.mesh.cell_numbers, 1, constant_values=-1))
        within = (np.clip(p, -1, n) + 1 for p, n in zip(window.places, grid.cells, strict=True))
        numbers = numbers[np.ix_(*within)]
        self._to_window = Gather(model.cells.indices, np.maximum(numbers, 0))
        self._weights = self._to_window.forward(model.volume_fractions) * (numbers >= 0)
        self._sums = window.means(self._weights)

    def apply(self, values: np.ndarray) -> np.ndarray:
        sums = self._window.means(self._to_window.forward(values) * self._weights)
        return np.asarray(sums / self._sums)

    def transpose(self, values: np.ndarray) -> np.ndarray:
        return self._to_window.reverse(self._window.spread(values / self._sums) * self._weights)

    def close(self) -> None:
        self._to_window.close()


class _Window:
    """The box around a rank's cells, and a halo of one radius. `places` are along each axis."""

    def __init__(self, model: Model, grid: Grid, radius: float) -> None:
        kernel, own = _hat(grid, radius), model.cell_grid_indices
        reach = np.array(kernel.shape) // 2
        low, high = own.min(axis=1) - reach, own.max(axis=1) + reach + 1
        self.shape, self.places = tuple(high - low), list(map(np.arange, low, high))
        self._own = np.ravel_multi_index(tuple(own - low[:, None]), self.shape)
        self._padded = tuple(fft.next_fast_len(int(n), real=True) for n in self.shape)
        centred = np.zeros(self._padded)
        centred[np.ix_(*(np.arange(-r, r + 1) for r in reach))] = kernel
        self._spectrum = fft.rfftn(centred).real.copy()

    def means(self, window: np.ndarray) -> np.ndarray:
        """Around each owned cell."""
        return np.asarray(self._convolve(window).ravel()[self._own])

    def spread(self, values: np.ndarray) -> np.ndarray:
        """The transpose."""
        window = np.zeros(self.shape)
        window.ravel()[self._own] = values
        return self._convolve(window)

    def _convolve(self, window: np.ndarray) -> np.ndarray:
        # The FFT wraps around, which spoils only the halo.
        result = fft.irfftn(fft.rfftn(window, self._padded) * self._spectrum, self._padded)
        return np.asarray(result[tuple(slice(n) for n in self.shape)])


def _hat(grid: Grid, radius: float) -> np.ndarray:
    offsets = [np.arange(-int(radius / h), int(radius / h) + 1) * h for h in grid.spacing]
    weights = np.maximum(0, radius - np.sqrt(sum(axis**2 for axis in np.ix_(*offsets))))
    return np.asarray(weights / weights.sum())


def _mirror(places: np.ndarray, count: int) -> np.ndarray:
    folded = places % (2 * count)
    return np.asarray(np.minimum(folded, 2 * count - 1 - folded))
