"""Dense terms of low rank, which a sparse matrix and its factorization take beside them."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import block_diag


class Term(NamedTuple):
    """U S U^T, for a few columns U and a regular, symmetric core S."""

    columns: np.ndarray
    core: np.ndarray
    inverse_core: np.ndarray
    positives: int  # How many of the core's eigenvalues are.

    @classmethod
    def of(cls, columns: np.ndarray, core: np.ndarray) -> list[Self]:
        """The term of any symmetric core, or none if all its eigenvalues are zero."""
        values, vectors = np.linalg.eigh(core)
        counts = np.abs(values) > 1e-10 * np.abs(values).max(initial=0)
        values, columns = values[counts], np.asfortranarray(columns @ vectors[:, counts])
        term = cls(columns, np.diag(values), np.diag(1 / values), int(np.sum(values > 0)))
        return [term] if len(values) else []

    def times(self, factor: float) -> Self:
        """Its multiple, by a positive factor."""
        return self._replace(core=self.core * factor, inverse_core=self.inverse_core / factor)


class Woodbury:
    """Turns solutions with a matrix into those with its sum with the terms.

    `negatives` is Haynsworth's count of the negative eigenvalues that the terms add. `total` sums
    over the ranks that share the matrix.
    """

    def __init__(
        self,
        terms: Sequence[Term],
        solve: Callable[[np.ndarray], np.ndarray],
        total: Callable[[np.ndarray], np.ndarray],
    ) -> None:
        self._columns, self._total = np.hstack([term.columns for term in terms]), total
        self._images = solve(self._columns)
        capacitance = block_diag(*(term.inverse_core for term in terms))
        capacitance += total(self._columns.T @ self._images)
        scales = np.ones(len(capacitance))
        for _ in range(20):  # Its blocks have different units.
            scales /= np.sqrt(np.abs(capacitance * scales * scales[:, None]).max(axis=1))
        values, vectors = np.linalg.eigh(capacitance * scales * scales[:, None])
        vectors *= scales[:, None]
        self._inverse = (vectors / values) @ vectors.T
        self.negatives = int(np.sum(values > 0)) - sum(term.positives for term in terms)

    def correct(self, x: np.ndarray) -> None:
        x -= self._images @ (self._inverse @ self._total(self._columns.T @ x))
