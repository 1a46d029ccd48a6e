"""The buckling eigenproblem (K + factor G) mode = 0, and its shifted matrix K + shift G."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bucklex.runtime.clock import Clock
from bucklex.runtime.fenicsx import PETSc
from bucklex.solvers.algebra import inner, set_sum
from bucklex.solvers.factor import Factor, SingularMatrix
from bucklex.solvers.operator import Assembled, LowRank, Operator, Solve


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

    @property
    def lowest_factor(self) -> float:
        """The lowest factor, which is infinite if there is none."""
        return float(self.factors[0]) if self else np.inf

    def lowest(self, count: int) -> "Modes":
        return Modes(self.factors[:count], self.vectors[:, :count], self.certified)

    def count_below(self, value: float) -> int:
        return int(np.searchsorted(self.factors, value))


def merged(*parts: Modes) -> Modes:
    if len(parts) == 1:
        return parts[0]
    factors = np.concatenate([part.factors for part in parts])
    order = np.argsort(factors, kind="stable")
    vectors = np.concatenate([part.vectors.T for part in parts])[order].T
    return Modes(factors[order], vectors, all(part.certified for part in parts))


@dataclass(frozen=True)
class Pencil[O: Operator]:
    """K is positive definite. G has K's pattern, and is zero at the Dirichlet conditions."""

    stiffness: O
    geometric: O
    solve_stiffness: Solve  # Exact, or a multigrid cycle.
    noise: Callable[[int, int], np.ndarray]  # (columns, seed) to random vectors.
    clock: Clock

    @property
    def rows(self) -> int:
        return self.stiffness.rows


class Shifted:
    """A factorization of K + shift G. Its inertia counts the factors between 0 and the shift."""

    matrix: PETSc.Mat  # From a move until the release.

    def __init__(self, pencil: Pencil[Assembled], prefix: str, *, exact: bool) -> None:
        self._pencil, self._prefix, self._is_exact = pencil, prefix, exact
        self._factor: Factor | None = None  # It and its matrix take memory only while in use.
        self.shift = np.nan
        self._woodbury: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None

    def move_to(self, shift: float) -> int:
        """Factorizes at the shift, and returns the number of factors below it."""
        with self._pencil.clock.phase("factorization"):
            try:
                return self._factorize(shift)
            except SingularMatrix:  # The shift hit a factor exactly.
                return self._factorize(shift * (1 - 1e-6))

    def solve(self, block: np.ndarray) -> np.ndarray:
        assert self._factor, "it has been moved to a shift"
        x = self._factor.solve(block)
        if self._woodbury:
            columns, images, inverse = self._woodbury
            x -= images @ (inverse @ inner(columns, x))
        return x

    def release(self) -> None:
        """Frees the memory. The next shift orders the matrix anew."""
        if self._factor:
            self._factor.release()
            self.matrix.destroy()
        self._factor, self.shift = None, np.nan

    def _factorize(self, shift: float) -> int:
        pencil, exact = self._pencil, self._is_exact
        if not self._factor:
            self.matrix = pencil.stiffness.matrix.duplicate()
            self._factor = Factor(
                self.matrix, self._prefix, pivoting=exact, single_precision=not exact
            )
        set_sum(self.matrix, pencil.stiffness.matrix, shift, pencil.geometric.matrix)
        self.shift = shift
        count, self._woodbury = self._factor.update(), None
        return count + self._take_in(pencil.geometric.low_rank)

    def _take_in(self, low_rank: LowRank) -> int:
        """Adds the term by Woodbury's identity. Returns Haynsworth's count of new negatives."""
        if (columns := low_rank.columns) is None:
            return 0
        images, inverse_core = self.solve(columns), low_rank.inverse_core / self.shift
        capacitance, scales = inverse_core + inner(columns, images), np.ones(len(inverse_core))
        for _ in range(20):  # Its blocks have different units.
            scales /= np.sqrt(np.abs(capacitance * scales * scales[:, None]).max(axis=1))
        values, vectors = np.linalg.eigh(capacitance * scales * scales[:, None])
        vectors *= scales[:, None]
        self._woodbury = columns, images, (vectors / values) @ vectors.T
        return int(np.sum(values > 0)) - len(values) // 2
