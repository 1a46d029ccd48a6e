"""The rule of printing: a cell has no more material than the layer below can support.

This is the layer-by-layer filter of Langelaar (2016, doi:10.1016/j.addma.2016.06.010). The support
is sampled on a circle, so that any angle can be asked for.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np
from scipy import sparse

_SHARPNESS, _POWER = 80, 40  # Of the soft maximum over the support, and of the soft minimum.
_MARGIN = 0.18  # In layers, off the reach: smoothing the part's surface flattens it a little.
# A kept cell counts as supported from this density, and their shortfalls may have that norm.
_SUPPORTED, _TOLERATED, _NORM = 0.7, 0.1, 4


class Printer:
    """Arrays are [layer, ...], from the plate up. `spacing` is in that order too.

    `solid` cells are printed whatever is below them, and `shortfall` tells how far they lack
    support. `absent` ones are no part of the domain, or are kept void.
    """

    def __init__(
        self, angle: float, spacing: np.ndarray, solid: np.ndarray, absent: np.ndarray
    ) -> None:
        self._shape, layers = solid.shape, len(solid)
        reach = spacing[0] * (1 / np.tan(np.radians(angle)) - _MARGIN) / spacing[1:]
        self._samples = sparse.vstack(
            [_shift(self._shape[1:], offset * reach) for offset in _circle(len(reach))], "csr"
        )
        self._solid, self._absent = solid.reshape(layers, -1), absent.reshape(layers, -1)
        self._on_plate = self._unsupportable()
        self._is_free = ~(self._solid | self._absent)
        # A region has sharp edges in the part, so it needs material straight below.
        self._bearing = self._is_free & np.pad(self._solid[1:], ((0, 1), (0, 0)))

    @property
    def has_own_overhangs(self) -> bool:
        """Whether the domain has any that no design can support. They count as supported."""
        return bool(self._on_plate[1:].any())

    @property
    def has_kept_overhangs(self) -> bool:
        return bool(self._bearing.any())

    def apply(self, values: np.ndarray) -> np.ndarray:
        wanted = values.reshape(len(values), -1)
        printed = self._printed = np.where(self._is_free, wanted, self._solid)
        self._by_wanted, self._by_support = 1.0 * self._is_free, np.zeros_like(wanted)
        self._by_samples = []
        for layer in range(1, len(wanted)):
            samples = (self._samples @ printed[layer - 1]).reshape(-1, wanted.shape[1])
            support, by_samples = _support_of(samples)
            self._by_samples.append(by_samples)
            own = layer, self._is_free[layer] & ~self._on_plate[layer]
            printed[own], slopes = _soft_minimum(np.array([wanted[own], support[own[1]]]))
            self._by_wanted[own], self._by_support[own] = slopes
        return np.asarray(printed.reshape(self._shape))

    def pull_back(self, gradient: np.ndarray) -> np.ndarray:
        by_printed = gradient.reshape(len(gradient), -1).copy()
        for layer in range(len(by_printed) - 1, 0, -1):
            by_samples = self._by_samples[layer - 1] * by_printed[layer] * self._by_support[layer]
            by_printed[layer - 1] += self._samples.T @ by_samples.ravel()
        return np.asarray((by_printed * self._by_wanted).reshape(self._shape))

    def shortfall(self) -> tuple[float, np.ndarray]:
        """Of the last design: a constraint that is met when <= 0, and its gradient."""
        gaps = np.maximum(_SUPPORTED - self._printed, 0) * self._bearing
        count = self._bearing.sum()
        norm = ((gaps**_NORM).sum() / count + (_TOLERATED / 2) ** _NORM) ** (1 / _NORM)
        return float(norm - _TOLERATED), self.pull_back(-((gaps / norm) ** (_NORM - 1)) / count)

    def _unsupportable(self) -> np.ndarray:
        """The first layer, and the cells that would hang in the air even if all were solid."""
        present = ~self._absent
        found = np.ones_like(present)
        for layer in range(1, len(present)):
            samples = (self._samples @ present[layer - 1]).reshape(-1, present.shape[1])
            found[layer] = present[layer] & (samples.max(axis=0) < _SUPPORTED)
        return found


def _support_of(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Their Boltzmann mean, which equal samples leave as they are, and its derivatives.

    Above one half it is raised, or interpolation would wear a sloping member away layer by layer.
    """
    weights = np.exp(_SHARPNESS * (samples - samples.max(axis=0)))
    weights /= weights.sum(axis=0)
    mean = (weights * samples).sum(axis=0)
    above = np.maximum(mean - 0.5, 0)
    return mean + above**2, weights * (1 + _SHARPNESS * (samples - mean)) * (1 + 2 * above)


def _soft_minimum(pair: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """It is never above the true one, so no material grows out of nothing."""
    pair = np.maximum(pair, 0) + 1e-9
    low = pair.min(axis=0)
    least = low * ((low / pair) ** _POWER).sum(axis=0) ** (-1 / _POWER)
    return least, (least / pair) ** (_POWER + 1)


def _circle(dimension: int) -> Iterator[np.ndarray]:
    """Its centre, and its points along the axes and the diagonals."""
    for place in product((-1, 0, 1), repeat=dimension):
        yield np.array(place) / max(float(np.linalg.norm(place)), 1)


def _shift(shape: tuple[int, ...], offset: np.ndarray) -> sparse.csr_array:
    """Interpolates a layer at that offset, in cells. Beyond its edge, the edge's value holds."""
    matrix = sparse.eye_array(1, format="csr")
    for count, length in zip(shape, offset, strict=True):
        rows = np.arange(count)
        before, share = np.divmod(np.clip(rows + length, 0, count - 1), 1)
        columns = np.minimum(np.append(before, before + 1).astype(int), count - 1)
        along = sparse.csr_array(
            (np.append(1 - share, share), (np.tile(rows, 2), columns)), (count, count)
        )
        matrix = sparse.kron(matrix, along, "csr")
    return matrix
