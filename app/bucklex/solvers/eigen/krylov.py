"""Many modes from a cold start, by a rational block Krylov method.

A solve for a block costs a third as much for each vector as one for a single vector. The space
grows with K's factorization first, and then with a shift among the wanted factors.
"""

import logging

import numpy as np

from bucklex.solvers.algebra import column_products
from bucklex.solvers.eigen.block import NotConverged
from bucklex.solvers.eigen.ritz import Subspace
from bucklex.solvers.operator import Assembled, Solve
from bucklex.solvers.pencil import Modes, Pencil, Shifted

log = logging.getLogger(__name__)

_BLOCK = 6
_SETTLED = 1e-10  # The change of a factor in a step.
_RESIDUAL, _POLISHING_STEPS = 1e-5, 8  # In the energy norm. A factor's error is about its square.
_SHIFT_AT = 0.6  # The fraction of the wanted factors that should lie below the shift.


def block_krylov(pencil: Pencil[Assembled], shifted: Shifted, count: int, guards: int) -> Modes:
    """The lowest `count` modes and rough `guards`, not yet certified. Raises NotConverged."""
    size = count + guards
    space = Subspace(pencil, 4 * size + 20 * _BLOCK)
    space.extend(pencil.solve_stiffness(pencil.geometric.multiply(pencil.noise(_BLOCK, 0))))
    while space.width < size:
        _grow(space, pencil, pencil.solve_stiffness)
    _choose_shift(shifted, space.values, count)
    while space.width + _BLOCK <= space.capacity:
        before = space.values[: count + 1]
        _grow(space, pencil, shifted.solve)
        values = space.values[: count + 1]
        if len(before) > count and (values - before <= _SETTLED * values).all():
            break
    log.debug("block Krylov: %d vectors", space.width)
    if len(space.values) < size or space.values[size - 1] <= 0:
        raise NotConverged("too few of its vectors buckle")
    # A fresh basis is free of the rounding in the small matrices.
    vectors, space = space.vectors(slice(size)), Subspace(pencil, 3 * size)
    space.extend(vectors)
    _polish(space, pencil, shifted, count + 1)
    return Modes(1 / space.values[:size], space.vectors(slice(size)))


def _polish(space: Subspace, pencil: Pencil[Assembled], shifted: Shifted, count: int) -> None:
    """Factors that lie far apart can stall the space. Only the residuals show that."""
    for _ in range(_POLISHING_STEPS):
        residuals = space.residuals(slice(count)) * np.abs(space.values).max()
        squares = column_products(residuals, steps := pencil.solve_stiffness(residuals))
        if not (inaccurate := squares > (_RESIDUAL * space.values[:count]) ** 2).any():
            return
        log.debug("block Krylov: %d modes are inaccurate", inaccurate.sum())
        if (is_near := inaccurate & (shifted.shift * space.values[:count] < 2)).any():
            steps[:, is_near] = shifted.solve(residuals[:, is_near])
        if space.width + count > space.capacity:
            space.keep_lowest(space.capacity - count)
        space.extend(space.orthogonal_part(steps[:, inaccurate]))
    raise NotConverged("it converges too slowly")


def _grow(space: Subspace, pencil: Pencil[Assembled], solve: Solve) -> None:
    rank = len(space.values)
    block = solve(pencil.geometric.multiply(space.newest(min(rank, _BLOCK))))
    space.extend(space.orthogonal_part(block))
    if len(space.values) == rank:
        raise NotConverged("too few of its vectors buckle")


def _choose_shift(shifted: Shifted, values: np.ndarray, count: int) -> None:
    """The Ritz factors so far are upper bounds, and only the lowest of them are close."""
    if len(values) <= count // 4 or values[count // 4] <= 0:
        raise NotConverged("too few of its vectors buckle")
    shift, low, high = 1.001 / values[count // 4], (1 / values[0], 1), None
    for _ in range(3):
        below = shifted.move_to(shift)
        log.debug("block Krylov: %d factors below %g", below, shift)
        if abs(below / count - _SHIFT_AT) <= 0.3:
            return
        low, high = ((shift, below), high) if below < _SHIFT_AT * count else (low, (shift, below))
        if high:
            shift = float(np.interp(_SHIFT_AT * count, (low[1], high[1]), (low[0], high[0])))
        else:
            shift = 1.001 / values[min(count // 2, int(np.sum(values > 0)) - 1)]
