"""The rule of printing: a cell has no more material than the layer below can support.

This is the layer-by-layer filter of Langelaar (2016, doi:10.1016/j.addma.2016.06.010). The support
is sampled on a circle, so that any angle can be asked for.
"""

import logging
from itertools import product

import numpy as np
from scipy import sparse

from bucklex.case.tables.stage import Stage
from bucklex.responses.response import Evaluation

log = logging.getLogger(__name__)

_SHARPNESS, _POWER = 80, 40  # Of the soft maximum over the support, and of the soft minimum.
_MARGIN = 0.18  # In layers, off the reach: smoothing the part's surface flattens it a little.
# A kept cell counts as supported from this density, and their shortfalls may have that norm.
_SUPPORTED, _TOLERATED, _NORM = 0.7, 0.1, 4


class Printer:
    """Prints the layers from the plate up.

    `solid` cells are printed whatever is below them, and a constraint asks for their support.
    `absent` ones are no part of the domain, or are kept void.
    """

    def __init__(
        self, stage: Stage, spacing: np.ndarray, solid: np.ndarray, absent: np.ndarray
    ) -> None:
        assert stage.overhang
        self._shape, layers = solid.shape, len(solid)
        reach = spacing[0] * (1 / np.tan(np.radians(stage.overhang.angle)) - _MARGIN) / spacing[1:]
        # The centre of a circle, and its points along the axes and the diagonals.
        circle = np.array(list(product((-1, 0, 1), repeat=len(reach))))
        circle = circle / np.linalg.norm(circle, axis=1, keepdims=True).clip(min=1)
        self._samples = sparse.vstack([_shift(solid.shape[1:], c * reach) for c in circle], "csr")
        self._solid, present = solid.reshape(layers, -1), ~absent.reshape(layers, -1)
        self._is_free = present & ~self._solid
        # A region has sharp edges in the part, so it needs material straight below.
        self._bearing = self._is_free & np.pad(self._solid[1:], ((0, 1), (0, 0)))
        # The cells that would hang in the air even if all were solid.
        self._hanging = np.zeros_like(present)
        for layer in range(1, layers):
            support = self._sampled(present[layer - 1]).max(axis=0)
            self._hanging[layer] = present[layer] & (support < _SUPPORTED)
        if self._hanging.any():
            log.info("The domain has overhangs of its own. Material on them counts as supported.")

    def apply(self, values: np.ndarray) -> np.ndarray:
        wanted = values.reshape(len(values), -1)
        printed = self._printed = np.where(self._is_free, wanted, self._solid)
        self._by_wanted, self._by_support = 1.0 * self._is_free, np.zeros_like(wanted)
        self._by_samples = []
        for layer in range(1, len(wanted)):
            support, by_samples = _support_of(self._sampled(printed[layer - 1]))
            self._by_samples.append(by_samples)
            free = layer, self._is_free[layer] & ~self._hanging[layer]
            printed[free], slopes = _soft_minimum(np.array([wanted[free], support[free[1]]]))
            self._by_wanted[free], self._by_support[free] = slopes
        return np.asarray(printed.reshape(self._shape))

    def pull_back(self, gradient: np.ndarray) -> np.ndarray:
        by_printed = gradient.reshape(len(gradient), -1).copy()
        for layer in range(len(by_printed) - 1, 0, -1):
            by_samples = self._by_samples[layer - 1] * by_printed[layer] * self._by_support[layer]
            by_printed[layer - 1] += self._samples.T @ by_samples.ravel()
        return np.asarray((by_printed * self._by_wanted).reshape(self._shape))

    def constraints(self) -> list[Evaluation]:
        """The shortfall of support under the solid cells, if there are any."""
        if not (count := self._bearing.sum()):
            return []
        gaps = np.maximum(_SUPPORTED - self._printed, 0) * self._bearing
        norm = ((gaps**_NORM).sum() / count + (_TOLERATED / 2) ** _NORM) ** (1 / _NORM)
        gradient = self.pull_back(-((gaps / norm) ** (_NORM - 1)) / count)
        return [Evaluation(float(norm - _TOLERATED), gradient)]

    def _sampled(self, layer: np.ndarray) -> np.ndarray:
        """[sample, cell]: a layer's values on the circle around each of its cells."""
        return np.asarray(self._samples @ layer).reshape(-1, len(layer))


def _support_of(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The Boltzmann mean of the samples, which keeps equal ones as they are, and its derivatives.

    Above one half it is raised, or interpolation would wear a sloping member away layer by layer.
    """
    weights = np.exp(_SHARPNESS * (samples - samples.max(axis=0)))
    weights /= weights.sum(axis=0)
    mean = (weights * samples).sum(axis=0)
    above = np.maximum(mean - 0.5, 0)
    return mean + above**2, weights * (1 + _SHARPNESS * (samples - mean)) * (1 + 2 * above)


def _soft_minimum(pair: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A minimum and its derivatives. It is never too high, so no material grows out of nothing."""
    pair = np.maximum(pair, 0) + 1e-9
    low = pair.min(axis=0)
    least = low * ((low / pair) ** _POWER).sum(axis=0) ** (-1 / _POWER)
    return least, (least / pair) ** (_POWER + 1)


def _shift(shape: tuple[int, ...], offset: np.ndarray) -> sparse.csr_array:
    """Interpolates a layer at that offset, in cells. Beyond its edge, the edge's value holds."""
    matrix = sparse.eye_array(1, format="csr")
    for count, length in zip(shape, offset, strict=True):
        rows = np.arange(count)
        before, fraction = np.divmod(np.clip(rows + length, 0, count - 1), 1)
        columns = np.minimum(np.append(before, before + 1).astype(int), count - 1)
        weights = np.append(1 - fraction, fraction)
        along = sparse.csr_array((weights, (np.tile(rows, 2), columns)), (count, count))
        matrix = sparse.kron(matrix, along, "csr")
    return matrix
