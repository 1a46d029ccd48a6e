"""Solvers for the stiffness matrix: what they have in common, and the direct one."""

from typing import Any, Protocol

import numpy as np

from bucklex.solvers.factor import Factor, SingularMatrix


class LinearSolver(Protocol):
    """For one positive definite matrix, whose values may change."""

    def update(self) -> None:
        """Takes in the matrix's new values. May raise SingularMatrix."""

    def solve(self, loads: np.ndarray, guess: np.ndarray | None = None) -> np.ndarray:
        """For a vector or a block."""

    def precondition(self, block: np.ndarray) -> np.ndarray:
        """A cheap approximation of `solve`, which is symmetric and positive."""

    def close(self) -> None: ...


class DirectSolver:
    def __init__(self, matrix: Any, prefix: str) -> None:
        self.factor = Factor(matrix, prefix, pivoting=False)

    def update(self) -> None:
        if self.factor.update():
            raise SingularMatrix("a matrix is indefinite.")

    def solve(self, loads: np.ndarray, guess: np.ndarray | None = None) -> np.ndarray:
        return self.factor.solve(loads)

    def precondition(self, block: np.ndarray) -> np.ndarray:
        return self.factor.solve(block)

    def close(self) -> None:
        self.factor.release()
