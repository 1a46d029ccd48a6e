"""The hat filter on a box, by FFT, so that no matrix of its weights is stored."""

import numpy as np
from scipy import fft

from bucklex.case.where import AXES
from bucklex.design.gather import Gather
from bucklex.model.mesh import Grid
from bucklex.model.model import Model


class BoxFilter:
    """A mean with weights max(0, radius - distance).

    Each rank convolves a window: the box around its cells, and a halo of one radius. Beyond the
    domain the design is mirrored. With `void_edges` it is void there instead, except across
    supported and loaded faces and along the `extruded` axis.
    """

    def __init__(
        self, model: Model, grid: Grid, radius: float, void_edges: bool, extruded: str | None = None
    ) -> None:
        kernel = _hat(grid, radius)
        reach = np.array(kernel.shape) // 2
        own = np.array(np.unravel_index(model.cells.indices, grid.cells))
        low, high = own.min(axis=1) - reach, own.max(axis=1) + reach + 1
        self._shape = tuple(high - low)
        self._own = np.ravel_multi_index(tuple(own - low[:, None]), self._shape)
        self._padded = tuple(fft.next_fast_len(int(n), real=True) for n in self._shape)
        centred = np.zeros(self._padded)
        centred[np.ix_(*(np.arange(-r, r + 1) for r in reach))] = kernel
        self._spectrum = fft.rfftn(centred).real

        places = [np.arange(first, stop) for first, stop in zip(low, high, strict=True)]
        mirrored = [_mirror(place, n) for place, n in zip(places, grid.cells, strict=True)]
        self._to_window = Gather(
            model.cells.indices, np.asarray(np.ravel_multi_index(np.ix_(*mirrored), grid.cells))
        )
        self._present: np.ndarray | float = 1.0
        if void_edges:
            nearest = [np.clip(p, 0, n - 1) for p, n in zip(places, grid.cells, strict=True)]
            inside = np.ones(self._shape, dtype=bool)
            for axis, place, image in zip(AXES, np.ix_(*places), np.ix_(*nearest), strict=False):
                inside &= (place == image) | (axis == extruded)
            anchored = model.cell_values(lambda: model.layout.anchored_cells)
            to_nearest = Gather(
                model.cells.indices, np.ravel_multi_index(np.ix_(*nearest), grid.cells)
            )
            self._present = inside | (to_nearest.forward(anchored.astype(float)) > 0)
            to_nearest.close()

    def apply(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(
            self._convolve(self._to_window.forward(values) * self._present).ravel()[self._own]
        )

    def transpose(self, values: np.ndarray) -> np.ndarray:
        window = np.zeros(self._shape)
        window.ravel()[self._own] = values
        return self._to_window.reverse(self._convolve(window) * self._present)

    def close(self) -> None:
        self._to_window.close()

    def _convolve(self, window: np.ndarray) -> np.ndarray:
        # The FFT wraps around, which spoils only the halo.
        result = fft.irfftn(fft.rfftn(window, self._padded) * self._spectrum, self._padded)
        return np.asarray(result[tuple(slice(n) for n in self._shape)])


def _hat(grid: Grid, radius: float) -> np.ndarray:
    offsets = [np.arange(-int(radius / h), int(radius / h) + 1) * h for h in grid.spacing]
    weights = np.maximum(0, radius - np.sqrt(sum(axis**2 for axis in np.ix_(*offsets))))
    return np.asarray(weights / weights.sum())


def _mirror(places: np.ndarray, count: int) -> np.ndarray:
    folded = places % (2 * count)
    return np.asarray(np.minimum(folded, 2 * count - 1 - folded))
