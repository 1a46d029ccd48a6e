"""The fine grid's modes, followed from design to design with no fine factorization."""

import logging
from typing import NamedTuple

import numpy as np

from bucklex.solvers.algebra import column_products
from bucklex.solvers.eigen.block import Accuracy
from bucklex.solvers.eigen.multilevel import Multilevel
from bucklex.solvers.eigen.ritz import Subspace
from bucklex.solvers.eigen.sequence import Spectrum, guards_for
from bucklex.solvers.operator import Operator
from bucklex.solvers.pencil import Modes, Pencil

log = logging.getLogger(__name__)


class _Effort(NamedTuple):
    gain: float  # The fraction by which a step may still lower a factor, times its importance.
    steps: int
    search_below: float  # As a fraction of the lowest factor.
    search_steps: int


_ON_THE_WAY, _AT_THE_END = _Effort(2e-3, 8, 0.9, 100), _Effort(1e-5, 200, 0.98, 500)
_MOST_SEARCHES, _KEPT_WHEN_FAR = 5, 6
# Multigrid is slow for a mode that the coarse grids cannot see, so its solves need these.
_HIDDEN_TARGET, _HIDDEN_STEPS = 1e-3, 150
# Of the residual. One mode among ten million unknowns has about 2e-3 of a random load.
_SEARCH_TOLERANCE = 3e-4


class TrackedModes:
    """Inexact inverse iterations with Rayleigh-Ritz, from the last design's modes.

    Those alone would be blind to a new mode. So each check adds the coarsest grid's modes, and a
    search on the finest grid finds what is too local for the coarsest.
    """

    def __init__(self, pencil: Pencil[Operator], multilevel: Multilevel) -> None:
        self._pencil, self._multilevel = pencil, multilevel

    def solve(self, count: int, accuracy: Accuracy | None, start: Modes | None) -> Spectrum:
        size, is_far = count + guards_for(count), accuracy and accuracy.is_far
        space = Subspace(self._pencil, 2 * size, may_round=True)
        if start:
            # After a long step the coarse modes are the better start, but for a low, local one.
            space.extend(start.vectors[:, : min(size, _KEPT_WHEN_FAR) if is_far else size])
        if not accuracy or accuracy.check or len(space.values) < size:
            self._multilevel.add_coarse_modes(space, size, roughly=True)
            space.keep_lowest(size)
        self._converge(space, count, accuracy)
        if not accuracy or accuracy.search:
            self._add_hidden_modes(space, count, accuracy)
        buckling = int((space.values[:size] > 1e-6 * space.values.max(initial=0)).sum())
        factors = 1 / space.values[:buckling]
        next_start = Modes(factors, space.vectors(slice(buckling), np.float32))
        if accuracy and space.is_rounded:
            return Spectrum(next_start.lowest(count), next_start)
        modes = Modes(factors[:count], space.vectors(slice(min(count, buckling))))
        return Spectrum(modes, next_start)

    def close(self) -> None:
        self._multilevel.close()

    def _add_hidden_modes(self, space: Subspace, count: int, accuracy: Accuracy | None) -> None:
        effort, size = _ON_THE_WAY if accuracy else _AT_THE_END, count + guards_for(count)
        for _ in range(_MOST_SEARCHES):
            if not (largest := space.values.max(initial=0)) > 0:
                return
            hidden = _mode_below(self._pencil, effort.search_below / largest, effort.search_steps)
            if hidden is None:
                return
            space.keep_lowest(size)
            space.extend(hidden)
            for _ in range(_ON_THE_WAY.steps):
                before = space.values[0]
                space.keep_lowest(size)
                self._multilevel.add_corrections(space, 1, _HIDDEN_TARGET, _HIDDEN_STEPS)
                if 1 - before / space.values[0] <= _ON_THE_WAY.gain:
                    break
            self._converge(space, count, accuracy)

    def _converge(self, space: Subspace, count: int, accuracy: Accuracy | None) -> None:
        tolerance, steps, *_ = _ON_THE_WAY if accuracy else _AT_THE_END
        size = min(len(space.values), count + guards_for(count))
        active = min(size, count + 1) if accuracy else size
        for step in range(steps):
            if not (before := space.values[:count]).max(initial=0) > 0:
                return
            if space.width + active > space.capacity:  # Earlier steps speed up the later ones.
                space.keep_lowest(size)
            self._multilevel.add_corrections(space, active, 0.6 * tolerance**0.5)
            after = space.values[:count].clip(min=1e-6 * space.values[0])
            gains = (1 - before / after) * (space.values[:count] == after)
            gains *= accuracy.importance(1 / after) if accuracy else 1
            log.debug("tracking step %d on %d modes: gain %.1e", step + 1, active, gains.max())
            if gains.max() <= tolerance:
                return
            active = min(size, np.flatnonzero(gains > tolerance)[-1] + 3)
        if not accuracy:
            log.warning("The load factors still fell by %.1e in their last step.", gains.max())


def _mode_below(pencil: Pencil[Operator], shift: float, steps: int) -> np.ndarray | None:
    """A shape whose load factor is below the shift, if one turns up within the steps.

    It stands in for an inertia count. With such a shape, K + shift G is indefinite, so conjugate
    gradients cannot converge for a random load, and meet a direction of negative curvature.
    """
    compression = np.sqrt((-pencil.geometric.diagonal()).clip(min=0))
    residual = pencil.noise(1, 0) * compression[:, None]
    direction, energies = np.zeros_like(residual), [np.inf]
    for step in range(steps):
        smoothed = pencil.solve_stiffness(residual)
        energies.append(column_products(residual, smoothed)[0])
        if energies[-1] <= _SEARCH_TOLERANCE**2 * energies[1]:
            break
        direction = smoothed + energies[-1] / energies[-2] * direction
        image = pencil.stiffness.multiply(direction) + shift * pencil.geometric.multiply(direction)
        if (curvature := column_products(direction, image)[0]) <= 0:
            log.debug("a mode below %.4g after %d steps", shift, step + 1)
            return np.asarray(direction)
        residual -= energies[-1] / curvature * image
    log.debug("no mode below %.4g after %d steps", shift, len(energies) - 1)
    return None
