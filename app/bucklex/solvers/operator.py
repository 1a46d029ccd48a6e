"""Linear operators. An iterative solver asks no more of a matrix than this."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from bucklex.runtime.fenicsx import PETSc
from bucklex.solvers.algebra import diagonal_of, multiply


class Product(Protocol):
    def multiply(self, block: np.ndarray) -> np.ndarray:
        """A new array in double precision. A block in single may get only that accuracy."""


class Operator(Product, Protocol):
    """It need not store its entries."""

    @property
    def rows(self) -> int:
        """How many this rank has."""

    def diagonal(self) -> np.ndarray: ...


@dataclass(frozen=True, eq=False)
class Assembled:
    """An operator with stored entries, as a factorization and a Galerkin product need."""

    matrix: PETSc.Mat

    @property
    def rows(self) -> int:
        return int(self.matrix.getLocalSize()[0])

    @property
    def global_rows(self) -> int:
        return int(self.matrix.getSize()[0])

    def multiply(self, block: np.ndarray) -> np.ndarray:
        return multiply(self.matrix, block)

    def diagonal(self) -> np.ndarray:
        return diagonal_of(self.matrix)
