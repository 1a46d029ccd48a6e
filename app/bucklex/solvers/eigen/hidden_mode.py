"""What stands in for an inertia count where nothing can be factorized."""

import logging

import numpy as np

from bucklex.solvers.algebra import column_products
from bucklex.solvers.operator import Operator
from bucklex.solvers.pencil import Pencil

log = logging.getLogger(__name__)

# Of the residual. One mode among ten million unknowns has about 2e-3 of a random load.
_TOLERANCE = 3e-4


def mode_below(pencil: Pencil[Operator], shift: float, steps: int) -> np.ndarray | None:
    """A shape whose load factor is below the shift, if one turns up within the steps.

    With such a shape, K + shift G is indefinite. Conjugate gradients cannot then converge for a
    random load, and meet a direction of negative curvature.
    """
    compression = np.sqrt((-pencil.geometric.diagonal()).clip(min=0))
    residual = pencil.noise(1, 0) * compression[:, None]
    direction, energies = np.zeros_like(residual), [np.inf]
    for step in range(steps):
        smoothed = pencil.solve_stiffness(residual)
        energies.append(column_products(residual, smoothed)[0])
        if energies[-1] <= _TOLERANCE**2 * energies[1]:
            break
        direction = smoothed + energies[-1] / energies[-2] * direction
        image = pencil.stiffness.multiply(direction) + shift * pencil.geometric.multiply(direction)
        if (curvature := column_products(direction, image)[0]) <= 0:
            log.debug("a mode below %.4g after %d steps", shift, step + 1)
            return np.asarray(direction)
        residual -= energies[-1] / curvature * image
    log.debug("no mode below %.4g after %d steps", shift, len(energies) - 1)
    return None
