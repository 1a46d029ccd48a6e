"""Weighted sums, over modes, of forms that are quadratic in the mode."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bucklex.analysis.assembly import set_field
from bucklex.runtime.fenicsx import fem

# One kernel takes this many modes, so that any number of them needs no new compile.
_MODES_PER_PASS = 4
_NEGLIGIBLE_WEIGHT = 1e-5


class ModalSum:
    def __init__(self, space: Any) -> None:
        self.fields = [fem.Function(space) for _ in range(_MODES_PER_PASS)]

    def __call__(
        self, quadratic: Callable[[], np.ndarray], modes: np.ndarray, weights: np.ndarray
    ) -> np.ndarray:
        """`quadratic` sums over `fields`. No weight is negative, and one is positive."""
        columns = np.flatnonzero(weights > _NEGLIGIBLE_WEIGHT * weights.max())
        result: np.ndarray = np.zeros(())
        for first in range(0, len(columns), _MODES_PER_PASS):
            batch = columns[first : first + _MODES_PER_PASS]
            for field, column in zip(self.fields, batch, strict=False):
                set_field(field, np.sqrt(weights[column]) * modes[:, column])
            for field in self.fields[len(batch) :]:
                field.x.array[:] = 0
            result = result + quadratic()
        return result
