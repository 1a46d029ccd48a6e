"""Anderson's acceleration of a fixed-point iteration (Walker and Ni, 2011)."""

import numpy as np

from bucklex.runtime.parallel import total


class Anderson:
    """Mixes the past iterates so that the weighted change is least. Vectors are distributed."""

    def __init__(self, weights: np.ndarray) -> None:
        self._weights = weights
        self._changes: list[np.ndarray] = []
        self._targets: list[np.ndarray] = []

    def next_iterate(self, x: np.ndarray, change: np.ndarray) -> np.ndarray:
        """`x + change` is what the plain iteration would take."""
        self._changes.append(self._weights * change)
        self._targets.append(x + change)
        if len(self._changes) == 1:
            return self._targets[0]
        differences = np.diff(self._changes, axis=0)
        products = total(differences @ differences.T)
        scales = np.sqrt(np.diag(products)) + 1e-300
        wanted = total(differences @ self._changes[-1]) / scales
        shares = np.linalg.lstsq(products / np.outer(scales, scales), wanted, rcond=1e-12)[0]
        return np.asarray(self._targets[-1] - shares / scales @ np.diff(self._targets, axis=0))
