"""The buckling eigenproblem (K + factor G) mode = 0, and its shifted matrix K + shift G."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bucklex.runtime.clock import Clock
from bucklex.runtime.parallel import global_max
from bucklex.solvers.algebra import diagonal_of, join, set_sum
from bucklex.solvers.factor import Factor, SingularMatrix

type Solve = Callable[[np.ndarray], np.ndarray]

# Factors that would take the largest strain beyond this are rounding noise, not buckling.
_LARGEST_STRAIN = 100.0


@dataclass(frozen=True)
class Modes:
    """Positive factors in ascending order, and their modes as K-orthonormal columns."""

    factors: np.ndarray
    vectors: np.ndarray
    certified: bool = False

    @classmethod
    def none(cls, rows: int, certified: bool = False) -> "Modes":
        return cls(np.zeros(0), np.zeros((rows, 0)), certified)

    def __len__(self) -> int:
        return len(self.factors)

    def lowest(self, count: int) -> "Modes":
        return Modes(self.factors[:count], self.vectors[:, :count], self.certified)

    def count_below(self, value: float) -> int:
        return int(np.searchsorted(self.factors, value))


def merged(*parts: Modes) -> Modes:
    if len(parts) == 1:
        return parts[0]
    factors = np.concatenate([part.factors for part in parts])
    order = np.argsort(factors, kind="stable")
    vectors = join(*(part.vectors for part in parts)).T[order].T
    return Modes(factors[order], vectors, all(part.certified for part in parts))


@dataclass
class Pencil:
    """K is positive definite. G has K's pattern, and is zero in the rows of fixed unknowns."""

    stiffness: Any
    geometric: Any
    solve_stiffness: Solve  # Exact, or a multigrid cycle.
    noise: Callable[[int, int], np.ndarray]  # (columns, seed) to random vectors.
    clock: Clock

    @property
    def rows(self) -> int:
        return int(self.stiffness.getLocalSize()[0])

    def factor_ceiling(self) -> float:
        """The largest factor worth looking for. G's entries are about strain times K's."""
        diagonal = diagonal_of(self.stiffness)
        starts, _, values = self.geometric.getValuesCSR()
        largest = np.maximum.reduceat(np.abs(values), starts[:-1]) if len(diagonal) else 0
        strain = global_max(largest / diagonal)
        return _LARGEST_STRAIN / strain if strain > 0 else np.inf


class Shifted:
    """A factorization of K + shift G. Its inertia counts the factors between 0 and the shift."""

    def __init__(self, pencil: Pencil, prefix: str, *, exact: bool) -> None:
        self._pencil = pencil
        self._matrix = pencil.stiffness.duplicate()
        self._factor = Factor(self._matrix, prefix, pivoting=exact, single_precision=not exact)
        self.shift = np.nan

    def move_to(self, shift: float) -> int:
        """Factorizes at the shift, and returns the number of factors below it."""
        with self._pencil.clock.phase("factorization"):
            try:
                return self._factorize(shift)
            except SingularMatrix:  # The shift hit a factor exactly.
                return self._factorize(shift * (1 - 1e-6))

    def solve(self, block: np.ndarray) -> np.ndarray:
        return self._factor.solve(block)

    def release(self) -> None:
        self._factor.release()
        self.shift = np.nan

    def close(self) -> None:
        self.release()
        self._matrix.destroy()

    def _factorize(self, shift: float) -> int:
        set_sum(self._matrix, self._pencil.stiffness, shift, self._pencil.geometric)
        self.shift = shift
        return self._factor.update()
