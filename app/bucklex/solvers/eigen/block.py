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
    _fill(space, pencil, count, size, start, 4 if shifted else _STEPS_TO_FIND_MODES)
    if more:
        for batch in batches(len(more), len(windows[0])):
            space.extend(more.vectors[:, batch])
            space.shrink(space.coordinates[:, :size])

    def importance(factors: np.ndarray) -> np.ndarray:
        return np.pad(np.maximum(accuracy.importance(factors[:count]), 1e-30), (0, guards))

    for columns in windows:
        window = _Window(space, size, slice(columns[0], columns[-1] + 1))
        _converge(window, pencil.solve_stiffness, shifted, accuracy._replace(importance=importance))
    if space.values[count - 1] * _WIDEST_SPREAD <= space.values[0]:
        raise TooFewModes("too few of its vectors buckle")
    return Modes(_factors(space, size), space.vectors(slice(size)))


def _fill(
    space: Subspace,
    pencil: Pencil[Operator],
    count: int,
    size: int,
    start: Modes | None,
    steps: int,
) -> None:
    """Starts from the old modes, and makes up for any lack of them with smoothed noise."""
    if start:
        space.extend(start.vectors[:, :size])
    if (known := space.width) == size:
        return
    space.extend(pencil.solve_stiffness(pencil.noise(size - known, known)))
    for step in range(steps):
        if step >= 4 and space.values[:count].min() > 0:
            break
        space.shrink(space.coordinates[:, :size])
        for first in range(known, len(space.values), space.capacity - size):
            residuals = space.residuals(slice(first, min(size, first + space.capacity - size)))
            space.extend(pencil.solve_stiffness(residuals))
            space.shrink(space.coordinates[:, :size])


def _converge(
    window: "_Window", solve_stiffness: Solve, shifted: Shifted | None, accuracy: Accuracy
) -> None:
    if shifted is None:
        if not window.iterate(solve_stiffness, _STEPS_WITH_MULTIGRID, accuracy, slowest=0.95):
            raise NotConverged("it converges too slowly")
        return
    if not (accuracy.check or window.is_crowded(accuracy)):
        window.spare_guards(accuracy)
    converged = window.iterate(solve_stiffness, 1, accuracy)
    if not (converged or accuracy.check or window.is_crowded(accuracy)):
        converged = window.iterate(solve_stiffness, _STEPS_WITHOUT_SHIFT - 1, accuracy)
    if converged and not accuracy.check:
        return
    for _ in range(_SHIFTS_PER_WINDOW):
        below = _choose_shift(shifted, window, accuracy)
        converged = converged or window.iterate(shifted.solve, _STEPS_PER_SHIFT, accuracy)
        shift, factors = shifted.shift, window.factors
        # A count from below the window says nothing about it.
        if converged and shift > factors[window.columns.start]:
            if below > np.searchsorted(factors, shift * (1 + _INERTIA_SLACK)):
                raise NotConverged(f"the inertia shows a new mode below {shift:.6g}")
            return
    raise NotConverged("it converges too slowly")


class _Window:
    """The neighbouring modes that one shift serves. Rayleigh-Ritz involves all `size` modes."""

    def __init__(self, space: Subspace, size: int, columns: slice) -> None:
        self._space, self._size, self.columns = space, size, columns
        self._active = columns
        self._last_change: np.ndarray | None = None

    @property
    def factors(self) -> np.ndarray:
        return _factors(self._space, self._size)

    def is_crowded(self, accuracy: Accuracy) -> bool:
        """Whether the modes outside the block are too close to converge without a shift."""
        factors = self.factors
        return bool((accuracy.importance(factors) * factors).max() * _CROWDED > factors[-1])

    def spare_guards(self, accuracy: Accuracy) -> None:
        """Far from the modes that matter, they need not be refreshed for every design."""
        wanted = int(np.flatnonzero(accuracy.importance(self.factors))[-1]) + 1
        if self.columns.start < wanted < self.columns.stop:
            self._active = slice(self.columns.start, wanted)

    def iterate(self, solve: Solve, steps: int, accuracy: Accuracy, slowest: float = 0.7) -> bool:
        """Whether the modes have converged, within that many steps."""
        first, stop = self.columns.start, self.columns.stop
        for _ in range(steps):
            change = self._step(solve)
            error = _remaining_error(change, self._last_change, slowest)
            error *= accuracy.importance(self.factors)
            log.debug("block step on %s: error %.1e", self._active, error[self.columns].max())
            inaccurate = np.flatnonzero(error[self.columns] > accuracy.tolerance)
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
        if space.width + self.columns.stop - self.columns.start > space.capacity:
            # Keeping the step just taken makes the next one a conjugate-gradient step.
            space.shrink(np.hstack([after, before[:, self.columns]]))
        return np.linalg.norm(after - before @ (before.T @ after), axis=0)


def _choose_shift(shifted: Shifted, window: _Window, accuracy: Accuracy) -> int:
    """Shifts to the centre of the modes that matter, and returns the count of factors below."""
    factors, most_below = window.factors[window.columns], window.columns.stop
    weights = accuracy.importance(window.factors)[window.columns] + 1e-9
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
