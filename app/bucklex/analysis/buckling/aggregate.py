"""The Kreisselmeier-Steinhauser (KS) function: a smooth upper bound on the largest value."""

from typing import NamedTuple

import numpy as np


def ks(values: np.ndarray, sharpness: float) -> tuple[float, np.ndarray]:
    """ln(sum(exp(sharpness values))) / sharpness, and its derivatives."""
    logarithm = np.logaddexp.reduce(sharpness * values)
    return float(logarithm / sharpness), np.exp(sharpness * values - logarithm)


class Aggregate(NamedTuple):
    """A smooth upper bound on the largest 1/factor.

    Scaled, it is KS of their logarithms, so the sharpness applies to relative differences
    and the size of the load does not matter.
    """

    sharpness: float
    scaled: bool = True

    def __call__(self, inverse_factors: np.ndarray) -> tuple[float, np.ndarray]:
        """The bound, and its derivatives."""
        if not self.scaled:
            return ks(inverse_factors, self.sharpness)
        logarithm, weights = ks(np.log(inverse_factors), self.sharpness)
        return float(np.exp(logarithm)), weights * np.exp(logarithm) / inverse_factors

    def importance(self, factors: np.ndarray) -> np.ndarray:
        """Each mode's weight in the gradient, relative to the largest."""
        weights = self(1 / factors)[1]
        return np.asarray(weights / weights.max())
