"""Anderson's acceleration of a fixed-point iteration (Walker and Ni, 2011)."""

from collections.abc import Callable

import numpy as np


class Anderson:
    """Mixes the past iterates so that the weighted change is least.

    `total` sums over the ranks that hold the vectors.
    """

    def __init__(self, weights: np.ndarray, total: Callable[[np.ndarray], np.ndarray]) -> None:
        self._weights, self._total = weights, total
        self._changes: list[np.ndarray] = []
        self._targets: list[np.ndarray] = []

    def next_iterate(self, x: np.ndarray, change: np.ndarray) -> np.ndarray:
        """Returns the mixed iterate, where the plain iteration would take `x + change`."""
        self._changes.append(self._weights * change)
        self._targets.append(x + change)
        if len(self._changes) == 1:
            return self._targets[0]
        differences = np.diff(self._changes, axis=0)
        products = self._total(differences @ differences.T)
        scales = np.sqrt(np.diag(products)) + 1e-300
        wanted = self._total(differences @ self._changes[-1]) / scales
        mix = np.linalg.lstsq(products / np.outer(scales, scales), wanted, rcond=1e-12)[0]
        return np.asarray(self._targets[-1] - mix / scales @ np.diff(self._targets, axis=0))
