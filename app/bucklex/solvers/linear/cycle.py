"""The multigrid cycle and its smoother, on levels that may be matrices or kernels."""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from bucklex.runtime.parallel import total
from bucklex.solvers.operator import Product, Solve

_LANCZOS_STEPS = 10


class Level(Product, Protocol):
    """A grid above the coarsest: its operator, and the transfers to and from the next coarser one.

    Blocks are in column order. A level may store loads and displacements in different ways, as long
    as the plain product of one of each, summed over the ranks, is the work.
    """

    def diagonal(self) -> np.ndarray:
        """The operator's diagonal as one column, in the precision that the level works in."""

    def noise(self) -> np.ndarray:
        """One random displacement, which is the same on any number of ranks."""

    def residual(self, loads: np.ndarray, x: np.ndarray) -> np.ndarray: ...

    def relax(self, step: np.ndarray, loads: np.ndarray, x: np.ndarray | None) -> np.ndarray:
        """Returns step * loads, added to `x` in place if there is one. That may spoil `loads`."""

    def restrict(self, loads: np.ndarray) -> np.ndarray: ...

    def prolong(self, coarse: np.ndarray, x: np.ndarray | None) -> np.ndarray:
        """Returns the interpolated displacements, added to `x` in place if there is one."""


class Smoother:
    """One or two steps of Chebyshev's iteration with Jacobi, for the top of the spectrum."""

    def __init__(self, level: Level, degree: int) -> None:
        self._level, self.degree, diagonal = level, degree, level.diagonal()
        # It is zero at a node without cells, or in an aggregate with too few unknowns.
        inverse = np.divide(1, diagonal, np.zeros_like(diagonal), where=diagonal > 0)
        self.top = 1.15 * _largest_eigenvalue(level, inverse)  # Too low makes the cycle indefinite.
        self.bottom = self.top * (0.3 if degree == 1 else 0.1)
        cosines = np.cos(np.pi * (np.arange(degree) + 0.5) / degree)
        roots = (self.top + self.bottom + (self.top - self.bottom) * cosines) / 2
        self._steps = [inverse / float(root) for root in roots]

    def smooth(self, loads: np.ndarray, x: np.ndarray | None = None) -> np.ndarray:
        """Improves `x` in place, or starts from zero."""
        for step in self._steps:
            x = self._level.relax(step, loads if x is None else self._level.residual(loads, x), x)
        assert x is not None
        return x


def _largest_eigenvalue(level: Level, inverse: np.ndarray) -> float:
    """Lanczos's estimate for the operator over its diagonal, in the diagonal's inner product."""
    following = level.multiply((level.noise() * inverse**0.5).astype(inverse.dtype))
    before, diagonals, neighbours = np.zeros_like(following), list[float](), list[float]()
    for _ in range(_LANCZOS_STEPS):
        x = level.relax(inverse, following, None)
        length = max(float(total(np.vdot(x, following))), 0) ** 0.5
        if not length > (1e-4 if diagonals else 0):
            break
        x /= length
        force, following = following / length, level.multiply(x)
        following -= length * before
        diagonals.append(float(total(np.vdot(x, following))))
        following -= diagonals[-1] * force
        before, neighbours = force, [*neighbours, length]
    return float(eigvalsh_tridiagonal(diagonals or [1.0], neighbours[1:])[-1])


class Cycle:
    """A V-cycle on levels of which the finest comes first, with `solve_coarsest` below them.

    With `is_w_cycle`, the grids below the first coarse one are visited twice.
    """

    def __init__(
        self,
        levels: Sequence[Level],
        solve_coarsest: Solve,
        *,
        finest_degree: int,
        is_w_cycle: bool = False,
    ) -> None:
        self.levels, self._solve_coarsest, self._is_w_cycle = levels, solve_coarsest, is_w_cycle
        self.smoothers = [
            Smoother(level, 2 if depth else finest_degree) for depth, level in enumerate(levels)
        ]

    def __call__(self, loads: np.ndarray, depth: int = 0) -> np.ndarray:
        if depth == len(self.levels):
            return self._solve_coarsest(loads)
        level, smoother = self.levels[depth], self.smoothers[depth]
        x = smoother.smooth(loads)
        restricted = level.restrict(level.residual(loads, x))
        coarse = self(restricted, depth + 1)
        if self._is_w_cycle and 0 < depth < len(self.levels) - 1:
            coarse += self(self.levels[depth + 1].residual(restricted, coarse), depth + 1)
        return smoother.smooth(loads, level.prolong(coarse, x))

    def ascend(self, x: np.ndarray, loads: Callable[[int, np.ndarray], np.ndarray]) -> np.ndarray:
        """Takes `x` from the coarsest grid to the finest, and smooths it for loads(depth, x)."""
        for depth in reversed(range(len(self.levels))):
            x = self.levels[depth].prolong(x, None)
            x = self.smoothers[depth].smooth(loads(depth, x), x)
        return x
