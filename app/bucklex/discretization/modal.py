"""Weighted sums, over modes, of forms that are quadratic in the mode."""

from collections.abc import Callable

import numpy as np

from bucklex.runtime.fenicsx import fem

# One kernel takes this many modes, so that any number of them needs no new compile.
_MODES_PER_PASS = 4
_NEGLIGIBLE_WEIGHT = 1e-5


def mode_inputs(space: fem.FunctionSpace) -> list[fem.Function]:
    return [fem.Function(space) for _ in range(_MODES_PER_PASS)]


def significant(weights: np.ndarray) -> np.ndarray:
    """The modes that count."""
    return np.flatnonzero(weights > _NEGLIGIBLE_WEIGHT * weights.max())


def weighted_sum(
    quadratic: Callable[[list[np.ndarray]], np.ndarray], modes: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """`quadratic` sums over values for `mode_inputs`. No weight is negative, nor are all zero."""
    columns = significant(weights)
    result: np.ndarray = np.zeros(())
    for first in range(0, len(columns), _MODES_PER_PASS):
        batch = [np.sqrt(weights[c]) * modes[:, c] for c in columns[first:][:_MODES_PER_PASS]]
        result = result + quadratic(batch + [np.zeros(len(modes))] * (_MODES_PER_PASS - len(batch)))
    return result
