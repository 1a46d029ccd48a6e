"""Linear operators. An iterative solver asks no more of a matrix than this."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from bucklex.runtime.fenicsx import PETSc
from bucklex.solvers.algebra import diagonal_of, inner, multiply

type Solve = Callable[[np.ndarray], np.ndarray]


class Product(Protocol):
    def multiply(self, block: np.ndarray) -> np.ndarray:
        """Returns a new array. A block in single precision may get only that accuracy."""


class LowRank:
    """What P^T A P adds to A, for the projection P = I - R H^T. It starts as nothing.

    It is U S U^T, with the columns U = [A R, H] and a core S that has as many positive as negative
    eigenvalues.
    """

    def __init__(self) -> None:
        self.columns: np.ndarray | None = None
        self.core = self.inverse_core = np.zeros((0, 0))

    def project(self, images: np.ndarray, basis: np.ndarray, weights: np.ndarray) -> None:
        """Takes the columns A R, R and H."""
        small, unit = inner(basis, images), np.eye(basis.shape[1])
        self.columns = np.asfortranarray(np.hstack([images, weights]))
        self.core = np.block([[0 * unit, -unit], [-unit, (small + small.T) / 2]])
        self.inverse_core = np.block([[-(small + small.T) / 2, -unit], [-unit, 0 * unit]])

    def add_to(self, product: np.ndarray, block: np.ndarray) -> np.ndarray:
        if self.columns is not None:
            product += self.columns @ (self.core @ inner(self.columns, block))
        return product


class Operator(Product, Protocol):
    """A square, symmetric matrix, which need not store its entries."""

    @property
    def low_rank(self) -> LowRank: ...

    @property
    def rows(self) -> int:
        """The number of rows that this rank owns."""

    def diagonal(self) -> np.ndarray: ...


@dataclass(frozen=True, eq=False)
class Assembled:
    """An operator with stored entries, as a factorization and a Galerkin product need."""

    matrix: PETSc.Mat
    low_rank: LowRank = field(default_factory=LowRank)

    @property
    def rows(self) -> int:
        return int(self.matrix.getLocalSize()[0])

    @property
    def global_rows(self) -> int:
        return int(self.matrix.getSize()[0])

    def multiply(self, block: np.ndarray) -> np.ndarray:
        return self.low_rank.add_to(multiply(self.matrix, block), block)

    def diagonal(self) -> np.ndarray:
        return diagonal_of(self.matrix)
