"""Picks the cells of highest value that fit in a volume, without sorting or gathering them."""

import numpy as np

from bucklex.runtime.parallel import global_max, global_min, global_sum

# Values this close count as equal, so that rounding cannot part a cell from its mirror image.
_TIE = 1e-7
_FEW_CELLS = 8


def is_uniform(density: np.ndarray) -> bool:
    return global_max(density) - global_min(density) < 0.01


def solid_level(density: np.ndarray, fractions: np.ndarray) -> float:
    """The density that parts solid from void: one half, unless a grey design would lose volume."""
    volume = global_sum(fractions * density)
    if global_sum(fractions * (density >= 0.5)) > 0.9 * volume:
        return 0.5
    return _bracket(density, fractions, volume, _TIE)[0]


def best_cells(
    values: np.ndarray, volumes: np.ndarray, most: float, numbers: np.ndarray
) -> np.ndarray:
    """The best cells that fit in a volume. Of many equal cells, those of low `numbers` win."""
    present, most = volumes > 0, most * (1 + 1e-12)
    if global_sum(volumes) <= most:
        return present
    low, high = _bracket(values[present], volumes[present], most, _TIE)
    chosen, tied = present & (values > high), present & (values > low) & (values <= high)
    if global_sum(tied) > _FEW_CELLS:
        spare = most - global_sum(volumes * chosen)
        chosen |= tied & (-numbers > _bracket(-1.0 * numbers[tied], volumes[tied], spare, 1e-11)[1])
    return chosen


def _bracket(
    values: np.ndarray, volumes: np.ndarray, most: float, width: float
) -> tuple[float, float]:
    """Two close thresholds: too much lies above the first, and not above the second."""
    low, high = global_min(values), global_max(values)
    size = max(abs(low), abs(high)) or 1.0
    # Unevenly widened, so that no midpoint falls on a value that many cells have.
    low, high = low - 0.01 * np.pi * size, high + 0.01 * size
    while high - low > width * max(abs(high), 1e-6 * size):
        middle = (low + high) / 2
        low, high = (middle, high) if global_sum(volumes[values > middle]) > most else (low, middle)
    return low, high
