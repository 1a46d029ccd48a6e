"""A block eigensolver of the LOBPCG kind, made to start from the modes of a similar design.

Each step solves for the residuals of the modes that are not yet accurate, and takes the best
combination by Rayleigh-Ritz. The first steps solve with K, whose factorization is at hand. If they
do not suffice, K + shift G takes over, with the shift among the wanted factors: its inertia then
also tells whether a mode below the shift was missed.
"""

import logging
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bucklex.solvers.algebra import batches
from bucklex.solvers.eigen.ritz import Subspace
from bucklex.solvers.operator import Operator, Solve
from bucklex.solvers.pencil import Modes, Pencil, Shifted

log = logging.getLogger(__name__)

# From the factors to how much each mode's accuracy matters, between 0 and 1.
type Importance = Callable[[np.ndarray], np.ndarray]

_MODES_PER_SHIFT = 40
_STEPS_WITHOUT_SHIFT = 6
_STEPS_PER_SHIFT = 7
_STEPS_WITH_MULTIGRID = 1000
_STEPS_TO_FIND_MODES = 60
_CROWDED = 1.2
_SHIFTS_PER_WINDOW = 6
_WIDEST_SPREAD = 1e6
# How far above the shift a factor may lie and still be counted below it, in single precision.
_INERTIA_SLACK = 3e-3


class NotConverged(Exception):
    """The block solver gives up, for the reason given. Another solver has to take over."""


class TooFewModes(NotConverged):
    """There may be fewer positive factors than were asked for."""


class Accuracy(NamedTuple):
    """Each mode's error in the energy norm, times its importance, stays below the tolerance."""

    importance: Importance
    tolerance: float
    check: bool = True  # By inertia, even where convergence needs no shift.
    search: bool = False  # Under multigrid, for a mode that the coarse grids cannot see.
    is_far: bool = False  # The design is far from that of the starting modes.


def block_modes(
    pencil: Pencil[Operator],
    shifted: Shifted | None,
    count: int,
    guards: int,
    start: Modes | None,
    accuracy: Accuracy,
    more: Modes | None = None,
) -> Modes:
    """The lowest `count` modes, and `guards` rough ones that speed the next solve.

    Without `shifted`, it uses only the pencil's solve, and counts nothing. `more` are further
    vectors that may help.
    """
    size = count + guards
    windows = np.array_split(np.arange(size), -(-size // _MODES_PER_SHIFT))
    space = Subspace(pencil, size + (4 if shifted else 2) * len(windows[0]))
    if start:
        space.extend(start.vectors[:, :size])
    if space.width != size:
        _fill(space, pencil, count, size, 4 if shifted else _STEPS_TO_FIND_MODES)
    if more:
        for batch in batches(len(more), len(windows[0])):
            space.extend(more.vectors[:, batch])
            space.shrink(space.coordinates[:, :size])

    def importance(factors: np.ndarray) -> np.ndarray:
        return np.pad(np.maximum(accuracy.importance(factors[:count]), 1e-30), (0, guards))

    for columns in windows:
        span = slice(columns[0], columns[-1] + 1)
        window = _Window(space, size, span, accuracy._replace(importance=importance))
        if not window.converges(pencil.solve_stiffness, shifted):
            raise NotConverged("it converges too slowly")
    if space.values[count - 1] * _WIDEST_SPREAD <= space.values[0]:
        raise TooFewModes("too few of its vectors buckle")
    return Modes(_factors(space, size), space.vectors(slice(size)))


def _fill(space: Subspace, pencil: Pencil[Operator], count: int, size: int, steps: int) -> None:
    """Makes up for the lack of old modes with smoothed noise."""
    known = space.width
    space.extend(pencil.solve_stiffness(pencil.noise(size - known, known)))
    for step in range(steps):
        if step >= 4 and space.values[:count].min() > 0:
            break
        space.shrink(space.coordinates[:, :size])
        for first in range(known, len(space.values), space.capacity - size):
            residuals = space.residuals(slice(first, min(size, first + space.capacity - size)))
            space.extend(pencil.solve_stiffness(residuals))
            space.shrink(space.coordinates[:, :size])


class _Window:
    """The neighbouring modes that one shift serves. Rayleigh-Ritz involves all `size` modes."""

    def __init__(self, space: Subspace, size: int, columns: slice, accuracy: Accuracy) -> None:
        self._space, self._size, self._accuracy = space, size, accuracy
        self._columns = self._active = columns
        self._last_change: np.ndarray | None = None

    def converges(self, solve_stiffness: Solve, shifted: Shifted | None) -> bool:
        """Iterates with K, and then with shifts if the inertia or the convergence needs them."""
        if shifted is None:
            return self._iterate(solve_stiffness, _STEPS_WITH_MULTIGRID, slowest=0.95)
        if not self._needs_a_shift():
            self._spare_guards()
        converged = self._iterate(solve_stiffness, 1)
        if not (converged or self._needs_a_shift()):
            converged = self._iterate(solve_stiffness, _STEPS_WITHOUT_SHIFT - 1)
        if converged and not self._accuracy.check:
            return True
        for _ in range(_SHIFTS_PER_WINDOW):
            below = self._choose_shift(shifted)
            converged = converged or self._iterate(shifted.solve, _STEPS_PER_SHIFT)
            shift, factors = shifted.shift, _factors(self._space, self._size)
            # A count from below the window says nothing about it.
            if converged and shift > factors[self._columns.start]:
                if below > np.searchsorted(factors, shift * (1 + _INERTIA_SLACK)):
                    raise NotConverged(f"the inertia shows a new mode below {shift:.6g}")
                return True
        return False

    def _importance(self) -> np.ndarray:
        return self._accuracy.importance(_factors(self._space, self._size))

    def _needs_a_shift(self) -> bool:
        """Whether the inertia is asked for, or the modes outside the block are too close."""
        if self._accuracy.check:
            return True
        factors = _factors(self._space, self._size)
        return bool((self._importance() * factors).max() * _CROWDED > factors[-1])

    def _spare_guards(self) -> None:
        """Far from the modes that matter, they need not be refreshed for every design."""
        wanted = int(np.flatnonzero(self._importance())[-1]) + 1
        if self._columns.start < wanted < self._columns.stop:
            self._active = slice(self._columns.start, wanted)

    def _iterate(self, solve: Solve, steps: int, slowest: float = 0.7) -> bool:
        """Whether the modes have converged, within that many steps."""
        first, stop = self._columns.start, self._columns.stop
        for _ in range(steps):
            change = self._step(solve)
            error = _remaining_error(change, self._last_change, slowest) * self._importance()
            log.debug("block step on %s: error %.1e", self._active, error[first:stop].max())
            inaccurate = np.flatnonzero(error[first:stop] > self._accuracy.tolerance)
            if not len(inaccurate):
                return True
            self._active = slice(first, min(first + inaccurate[-1] + 2, stop))
            self._last_change = change
        return False

    def _step(self, solve: Solve) -> np.ndarray:
        """Returns how far each mode has moved out of the span of the modes before."""
        space = self._space
        before = space.coordinates[:, : self._size]
        space.extend(solve(space.residuals(self._active)))
        before = np.pad(before, ((0, len(space.values) - len(before)), (0, 0)))
        after = space.coordinates[:, : self._size]
        if space.width + self._columns.stop - self._columns.start > space.capacity:
            # Keeping the step just taken makes the next one a conjugate-gradient step.
            space.shrink(np.hstack([after, before[:, self._columns]]))
        return np.linalg.norm(after - before @ (before.T @ after), axis=0)

    def _choose_shift(self, shifted: Shifted) -> int:
        """Shifts to the centre of the modes that matter, and returns the count of factors below."""
        factors, most_below = _factors(self._space, self._size)[self._columns], self._columns.stop
        weights = self._importance()[self._columns] + 1e-9
        shift = max(1 / float(np.average(1 / factors, weights=weights)), 1.01 * factors[0])
        # Convergence needs the block to hold every factor below the shift.
        while (below := shifted.move_to(shift)) > most_below:
            shift *= max(0.5, min(0.9, (most_below / below) ** 0.5))
            if shift < 1e-9 * factors[0]:
                raise NotConverged("no shift has few enough factors below it")
        return below


def _factors(space: Subspace, size: int) -> np.ndarray:
    """A vector that does not buckle, as a rough one may not yet, gets a huge factor."""
    if len(space.values) < size or space.values[0] <= 0:
        raise TooFewModes("too few of its vectors buckle")
    return np.asarray(1 / np.maximum(space.values[:size], space.values[0] / _WIDEST_SPREAD))


def _remaining_error(
    change: np.ndarray, last_change: np.ndarray | None, slowest: float
) -> np.ndarray:
    """The sum of the changes still to come, if they keep shrinking at the same rate."""
    if last_change is None:
        return np.asarray(change * 0.3 / (1 - slowest))
    rate = np.clip(change / np.maximum(last_change, 1e-30), 0.2, slowest)
    return np.asarray(change * rate / (1 - rate))
