"""A multigrid cycle and conjugate gradients for many vectors at once.

PETSc's smoothers take one vector at a time, and a product with a block costs a fraction of that.
So these run on the levels of a PCMG, with its products.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from bucklex.runtime.parallel import total
from bucklex.solvers.algebra import column_products
from bucklex.solvers.operator import Operator, Product
from bucklex.solvers.pencil import Solve

LANCZOS_STEPS = 10


class Chebyshev(NamedTuple):
    bottom: float
    top: float
    roots: np.ndarray


def chebyshev_roots(largest: float, degree: int) -> Chebyshev:
    """Of the polynomial that damps the top of a spectrum, from an estimate of its end."""
    top = 1.15 * largest  # An estimate too low would make the cycle indefinite.
    bottom = top * (0.3 if degree == 1 else 0.1)
    places = np.cos(np.pi * (np.arange(degree) + 0.5) / degree)
    return Chebyshev(bottom, top, (top + bottom + (top - bottom) * places) / 2)


class Smoother:
    """One or two steps of Chebyshev's iteration with Jacobi, for the top of the spectrum."""

    def __init__(self, operator: Operator, noise: np.ndarray, degree: int) -> None:
        self._operator, self.degree = operator, degree
        diagonal = operator.diagonal()
        diagonal[diagonal == 0] = np.inf  # An aggregate with fewer unknowns than rigid motions.
        self.bottom, self.top, roots = chebyshev_roots(
            _largest_eigenvalue(operator, diagonal, noise), degree
        )
        self._steps = [1 / (root * diagonal[:, None]) for root in roots]

    def residual(self, loads: np.ndarray, x: np.ndarray) -> np.ndarray:
        residual = self._operator.multiply(x)
        np.subtract(loads, residual, out=residual)
        return residual

    def smooth(self, loads: np.ndarray, x: np.ndarray | None = None) -> np.ndarray:
        """Improves `x` in place, or starts from zero."""
        steps = self._steps
        if x is None:
            x, steps = np.multiply(loads, steps[0], order="F"), steps[1:]
        for step in steps:
            residual = self.residual(loads, x)
            residual *= step
            x += residual
        return x


def _largest_eigenvalue(operator: Operator, diagonal: np.ndarray, noise: np.ndarray) -> float:
    """Of the operator scaled by its diagonal, by Lanczos. It is the same on any number of ranks."""
    scale, diagonals, neighbours = diagonal**-0.5, [], [0.0]
    before, vector = np.zeros_like(noise), noise / np.sqrt(total(noise @ noise))
    for _ in range(LANCZOS_STEPS):
        following = scale * operator.multiply(scale * vector) - neighbours[-1] * before
        diagonals.append(float(total(following @ vector)))
        following -= diagonals[-1] * vector
        neighbours.append(float(np.sqrt(total(following @ following))))
        if neighbours[-1] < 1e-8:
            break
        before, vector = vector, following / neighbours[-1]
    return float(eigvalsh_tridiagonal(diagonals, neighbours[1:-1])[-1])


class Level(NamedTuple):
    """A grid above the coarsest, with its transfers from and to the next coarser one."""

    operator: Operator
    prolongation: Operator
    restriction: Operator


class Cycle:
    """A V-cycle, on levels of which the finest comes first."""

    def __init__(
        self, levels: Sequence[Level], coarse: Solve, noise: np.ndarray, finest_degree: int
    ) -> None:
        self._levels, self._coarse = levels, coarse
        self.smoothers: list[Smoother] = []
        for operator, _, restriction in levels:
            self.smoothers.append(Smoother(operator, noise, 2 if self.smoothers else finest_degree))
            noise = restriction.multiply(noise)

    def __call__(self, loads: np.ndarray, level: int = 0) -> np.ndarray:
        if level == len(self.smoothers):
            return self._coarse(loads)
        smoother, (_, prolongation, restriction) = self.smoothers[level], self._levels[level]
        x = smoother.smooth(loads)
        restricted = restriction.multiply(smoother.residual(loads, x))
        x += prolongation.multiply(self(restricted, level + 1))
        return smoother.smooth(loads, x)


class Iterated(NamedTuple):
    solution: np.ndarray
    converged: bool
    steps: int


def conjugate_gradients(
    operator: Product,
    precondition: Solve,
    residuals: np.ndarray,
    targets: np.ndarray | float,
    steps: int,
    relative: bool,
    energy: float = 0.0,
) -> Iterated:
    """Solves for each column, overwriting `residuals`.

    A column has converged when a step changes it by less than its target, in the energy norm.
    If the residuals are those of a guess, `energy` is that guess's.
    """
    x, direction, last = np.zeros_like(residuals), None, np.ones(0)
    energies = np.full(residuals.shape[1], energy)
    tiny = np.finfo(float).tiny
    for step in range(1, steps + 1):
        smoothed = precondition(residuals)
        current = column_products(residuals, smoothed)
        if direction is not None:
            direction *= (current / np.maximum(last, tiny)).astype(x.dtype)
            smoothed += direction
        direction, last = smoothed, current
        image = operator.multiply(direction)
        lengths = current / np.maximum(column_products(direction, image), tiny)
        image *= lengths.astype(x.dtype)
        residuals -= image
        x += np.multiply(direction, lengths.astype(x.dtype), out=image)
        energies += lengths * current
        if (lengths * current <= np.square(targets) * (energies if relative else 1)).all():
            return Iterated(x, True, step)
    return Iterated(x, False, steps)
