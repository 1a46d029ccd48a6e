"""Preconditioned conjugate gradients, for all columns of a block at once."""

from typing import NamedTuple

import numpy as np

from bucklex.solvers.algebra import column_products
from bucklex.solvers.operator import Product, Solve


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
