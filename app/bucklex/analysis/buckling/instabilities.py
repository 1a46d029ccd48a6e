"""The load factors of several eigenproblems of one design, as if they were those of one."""

from collections.abc import Iterator, Sequence
from typing import Protocol

import numpy as np

_NEGLIGIBLE = 1e-8  # Of the sum of the weights.


def weighted[T](
    groups: Sequence[T], counts: Sequence[int], weights: np.ndarray
) -> Iterator[tuple[T, np.ndarray]]:
    """Each group of so many modes with its own weights, unless those are negligible."""
    for group, own in zip(groups, np.split(weights, np.cumsum(counts)[:-1]), strict=True):
        if own.sum() > _NEGLIGIBLE * weights.sum():
            yield group, own


class Factors(Protocol):
    @property
    def factors(self) -> np.ndarray: ...

    def sensitivity(self, weights: np.ndarray) -> np.ndarray:
        """The partial sensitivity of sum(weights / factors)."""

    def each_sensitivity(self) -> list[np.ndarray]: ...


class Instabilities:
    """The `Factors` of one eigenproblem after another."""

    def __init__(self, *problems: Factors) -> None:
        self._problems, self._known = problems, dict[bytes, np.ndarray]()
        self.factors = np.concatenate([problem.factors for problem in problems])

    def sensitivity(self, weights: np.ndarray) -> np.ndarray:
        """Two responses often ask for the same weights, which are then solved for once."""
        if (key := weights.tobytes()) not in self._known:
            counts = [len(problem.factors) for problem in self._problems]
            parts = [p.sensitivity(own) for p, own in weighted(self._problems, counts, weights)]
            self._known = {key: np.sum(parts, axis=0)}
        return self._known[key].copy()

    def each_sensitivity(self) -> list[np.ndarray]:
        return [each for problem in self._problems for each in problem.each_sensitivity()]
