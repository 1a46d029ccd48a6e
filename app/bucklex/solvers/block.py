"""A block conjugate-gradient eigensolver, made to start from the modes of a similar design.

Each step solves with K + shift G for the residuals of the modes that are not yet accurate, and
takes the best combination by Rayleigh-Ritz. The shift lies among the wanted factors, so the same
factorization also tells, by its inertia, whether a mode below it was missed.
"""

import logging
from collections.abc import Callable

import numpy as np

from bucklex.solvers.pencil import Modes, Pencil, Shifted
from bucklex.solvers.ritz import Subspace

log = logging.getLogger(__name__)

# From the factors to how much each mode's accuracy matters, between 0 and 1.
type Importance = Callable[[np.ndarray], np.ndarray]

_MODES_PER_SHIFT = 40
_STEPS_PER_SHIFT = 7
_SHIFTS_PER_WINDOW = 6
_WIDEST_SPREAD = 1e6
# How far above the shift a factor may lie and still be counted below it, in single precision.
_INERTIA_SLACK = 3e-3


class NotConverged(Exception):
    """The block solver gives up, for the reason given. Another solver has to take over."""


class BlockSolver:
    def __init__(self, pencil: Pencil, shifted: Shifted) -> None:
        self._pencil, self._shifted = pencil, shifted
        self.solves = 0

    def solve(
        self, count: int, guards: int, start: Modes | None, importance: Importance, tolerance: float
    ) -> Modes:
        """The lowest `count` modes and `guards` rough ones.

        `tolerance` bounds each mode's error in the energy norm, times its importance.
        """
        size = count + guards
        windows = np.array_split(np.arange(size), -(-size // _MODES_PER_SHIFT))
        rows = self._pencil.stiffness.getLocalSize()[0]
        space = Subspace(self._pencil, rows, size + 4 * len(windows[0]))
        self._fill(space, size, start)
        guess = _factors(space, size)
        if start:
            # The old factors are closer than the Ritz values of the old modes, which have kinks.
            guess[: len(start)] = start.factors[:size]

        def weigh(factors: np.ndarray) -> np.ndarray:
            return np.pad(importance(factors[:count]), (0, guards))

        for window in windows:
            self._converge(space, slice(window[0], window[-1] + 1), guess, weigh, tolerance)
        if space.values[count - 1] * _WIDEST_SPREAD <= space.values[0]:
            raise NotConverged("too few of its vectors buckle")
        return Modes(_factors(space, size), space.vectors(slice(size)))

    def _fill(self, space: Subspace, size: int, start: Modes | None) -> None:
        """Starts from the old modes, and makes up for any lack of them with smoothed noise."""
        if start:
            space.extend(start.vectors[:, :size])
        if (known := space.width) == size:
            return
        space.extend(self._pencil.solve_stiffness(self._pencil.noise(size - known, known)))
        for _ in range(4):
            space.shrink(space.coordinates[:, :size])
            for first in range(known, len(space.values), space.capacity - size):
                residuals = space.residuals(slice(first, min(size, first + space.capacity - size)))
                space.extend(self._pencil.solve_stiffness(residuals))
                space.shrink(space.coordinates[:, :size])

    def _converge(
        self, space: Subspace, window: slice, guess: np.ndarray, weigh: Importance, tolerance: float
    ) -> None:
        size = len(guess)
        for _ in range(_SHIFTS_PER_WINDOW):
            below = self._place_shift(guess[window], weigh(guess)[window], window.stop)
            converged = self._iterate(space, window, size, weigh, tolerance)
            guess, shift = _factors(space, size), self._shifted.shift
            if converged and shift < guess[window.start] * 0.99:
                # The factors have moved away, so that count says nothing about them.
                shift = guess[window.start] * 1.001
                below = self._shifted.move_to(shift)
            if converged and below > np.searchsorted(guess, shift * (1 + _INERTIA_SLACK)):
                raise NotConverged(f"the inertia shows a new mode below {shift:.6g}")
            if converged:
                return
        raise NotConverged("it converges too slowly")

    def _place_shift(self, factors: np.ndarray, weights: np.ndarray, most_below: int) -> int:
        shift = max(float(np.average(factors, weights=weights + 1e-9)), 1.02 * factors[0])
        # Convergence needs the block to hold every factor below the shift.
        while (below := self._shifted.move_to(shift)) > most_below:
            shift *= max(0.5, min(0.9, (most_below / below) ** 0.5))
            if shift < 1e-9 * factors[0]:
                raise NotConverged("no shift has few enough factors below it")
        return below

    def _iterate(
        self, space: Subspace, window: slice, size: int, weigh: Importance, tolerance: float
    ) -> bool:
        active, last_change = window, None
        for _ in range(_STEPS_PER_SHIFT):
            before = space.coordinates[:, :size]
            space.extend(self._shifted.solve(space.residuals(active)))
            self.solves += active.stop - active.start
            before = np.pad(before, ((0, len(space.values) - len(before)), (0, 0)))
            after = space.coordinates[:, :size]
            change = np.linalg.norm(after - before @ (before.T @ after), axis=0)
            if space.width + window.stop - window.start > space.capacity:
                # With the step just taken, the next one is a conjugate-gradient step.
                space.shrink(np.hstack([after, before[:, window]]))

            error = _remaining_error(change, last_change) * weigh(_factors(space, size))
            log.debug("block step on %s: weighted error %.1e", active, error[window].max())
            inaccurate = np.flatnonzero(error[window] > tolerance)
            if not len(inaccurate):
                return True
            active = slice(window.start, min(window.start + inaccurate[-1] + 2, window.stop))
            last_change = change
        return False


def _factors(space: Subspace, size: int) -> np.ndarray:
    """A vector that does not buckle, as a rough one may not yet, gets a huge factor."""
    if len(space.values) < size or space.values[0] <= 0:
        raise NotConverged("too few of its vectors buckle")
    return 1 / np.maximum(space.values[:size], space.values[0] / _WIDEST_SPREAD)


def _remaining_error(change: np.ndarray, last_change: np.ndarray | None) -> np.ndarray:
    """The sum of the changes still to come, if they keep shrinking at the same rate."""
    if last_change is None:
        return change
    rate = np.clip(change / np.maximum(last_change, 1e-30), 0.2, 0.7)
    return change * rate / (1 - rate)
