"""The rule of moulding and milling: whatever lies behind material is material too."""

import numpy as np

from bucklex.case.tables.stage import Stage
from bucklex.case.tables.where import AXES
from bucklex.responses.response import Evaluation

_POWER = 8
_EDGE = 1e-4  # Values keep this far from 0 and 1, where the derivative is singular.


class Shadow:
    """A smooth running maximum, from the side that the tool comes from.

    The tool comes from beyond the last layer. If `draw` has no sign, a second tool comes from
    before the first, and they meet in the middle. The result never falls along a tool's way, so
    every contour of it is free of undercuts.
    """

    def __init__(self, stage: Stage, spacing: np.ndarray, solid: np.ndarray, _: np.ndarray) -> None:
        order = np.arange(len(solid))
        middle, odd = divmod(len(order), 2) if stage.draw in AXES else (0, 0)
        # Both tools reach a middle layer, so that the parting plane is the same on finer cells.
        self._shared = order[middle : middle + odd]
        self._ways = [way for way in (order[middle + odd :][::-1], order[:middle]) if len(way)]

    def apply(self, values: np.ndarray) -> np.ndarray:
        """y^p = 1 - product(1 - x^p), over the cells that the tool has passed."""
        self._inputs = _EDGE + (1 - 2 * _EDGE) * values
        logarithms = np.log1p(-(self._inputs**_POWER))
        for way in self._ways:
            logarithms[way] = logarithms[way].cumsum(axis=0)
            logarithms[self._shared] += logarithms[way[-1]]
        self._powers = -np.expm1(logarithms)
        return np.asarray(self._powers ** (1 / _POWER))

    def pull_back(self, gradient: np.ndarray) -> np.ndarray:
        sums = gradient * self._powers ** (1 / _POWER - 1) * (1 - self._powers)
        for way in self._ways:
            sums[way[::-1]] = sums[way[::-1]].cumsum(axis=0) + sums[self._shared].sum(axis=0)
        slopes = self._inputs ** (_POWER - 1) / (1 - self._inputs**_POWER)
        return np.asarray((1 - 2 * _EDGE) * sums * slopes)

    def constraints(self) -> list[Evaluation]:
        return []
