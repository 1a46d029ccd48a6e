"""Follows the equilibria of a rising load through limit points, by Riks's arc length."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bucklex.runtime.parallel import IS_ROOT, all_finite, global_sum
from bucklex.solvers.anderson import Anderson
from bucklex.solvers.factor import SingularMatrix
from bucklex.solvers.newton import Structure

_LONGEST, _SHORTEST = 0.3, 1e-4
_MOST_TURN = 0.3  # Radians a step. It keeps the steps short at the knee of an imperfect column.
_TOLERANCE = 1e-3  # On a correction, as a share of the step.
_ENERGY_TOLERANCE = 1e-4
_DIVERGED = 100  # In steps. Anderson recovers from a first correction that overshoots less.
_CORRECTIONS, _MOST_FACTORIZATIONS = 12, 5
# A limit load is passed in steps that change the load by under this share.
_LIMIT_RESOLUTION = 2e-3


class Point(NamedTuple):
    u: np.ndarray
    factor: float
    unstable_modes: int
    heading: np.ndarray  # The unit tangent: scaled displacements, and then the scaled factor.


class ArcLength:
    """Equilibria of internal force = fixed + factor * load.

    `weights` scale the displacements and `unit` the factor, so that a length of 1 is a long way.
    """

    def __init__(
        self,
        structure: Structure,
        fixed: np.ndarray,
        load: np.ndarray,
        weights: np.ndarray,
        unit: float,
    ) -> None:
        self._structure, self._fixed, self._load = structure, fixed, load
        self._weights, self._unit = weights, unit

    def follow(self, start: np.ndarray) -> Iterator[Point]:
        """From the equilibrium at factor 0. It ends where no step converges."""
        unstable = self._structure.factorize(start)
        point = Point(start, 0.0, unstable, self._heading(None))
        length = _LONGEST / 2
        while length >= _SHORTEST:
            new = self._step(point, length)
            if new is None or (length > 4 * _SHORTEST and self._is_too_far(point, new, length)):
                length /= 2
                continue
            turn = self._turn(point, new)
            length = min(_LONGEST, length * min(2, 0.7 * _MOST_TURN / max(turn, 1e-9)))
            length = max(length, 4 * _SHORTEST)
            yield (point := new)

    def _is_too_far(self, old: Point, new: Point, length: float) -> bool:
        passes_limit = old.heading[-1] * new.heading[-1] < 0
        if passes_limit and length * min(abs(old.heading[-1]), abs(new.heading[-1])) > (
            _LIMIT_RESOLUTION * abs(new.factor) / self._unit
        ):
            return True
        # A change of stability without a limit point is a bifurcation, or a jump to another path.
        branches = abs(new.unstable_modes - old.unstable_modes) != passes_limit
        return self._turn(old, new) > _MOST_TURN or (branches and length > 0.005)

    def _step(self, point: Point, length: float) -> Point | None:
        """Predicts along the tangent, and corrects in the plane across it.

        A factorization costs as much as dozens of solves, so the last one serves while it can.
        """
        along = point.heading
        x = np.append(point.u, point.factor / self._unit) + length * along
        for factorizations in range(_MOST_FACTORIZATIONS):
            better, has_converged = self._corrected(x, along, length)
            if better is None and factorizations:
                return None
            x = x if better is None else better
            try:
                unstable = self._structure.factorize(x[:-1])
            except SingularMatrix:
                return None
            if has_converged:
                return Point(x[:-1], float(x[-1] * self._unit), unstable, self._heading(along))
        return None

    def _corrected(
        self, x: np.ndarray, along: np.ndarray, length: float
    ) -> tuple[np.ndarray | None, bool]:
        """The best iterate that the present factorization gives, and whether it has converged."""
        structure, heading = self._structure, self._heading(along)
        mixer = Anderson(np.append(self._weights, IS_ROOT))
        start, best, least = x, None, np.inf
        for _ in range(_CORRECTIONS):
            force = self._fixed + x[-1] * self._unit * self._load
            residual = force - structure.internal_force(x[:-1])
            if not all_finite(residual):
                break
            mending = np.append(structure.solve_factorized(residual), 0)
            change = mending - heading * self._dot(along, mending) / self._dot(along, heading)
            size = np.sqrt(self._dot(change, change))
            if not size < _DIVERGED * length:
                break
            # A stretch too small to see would still spoil the tangent, so the energy counts too.
            work = abs(self._unit * global_sum(self._load * x[:-1]))
            strain = np.sqrt(abs(global_sum(residual * change[:-1])) / max(work, 1e-300))
            error = max(size / (_TOLERANCE * length), strain / _ENERGY_TOLERANCE)
            moved = x + change - start
            if error < least and self._dot(moved, moved) < (2 * length) ** 2:
                best, least = x + change, error
            if least < 1:
                return best, True
            x = mixer.next_iterate(x, change)
        return best, False

    def _heading(self, before: np.ndarray | None) -> np.ndarray:
        tangent = np.append(self._structure.solve_factorized(self._load * self._unit), 1)
        tangent /= np.sqrt(self._dot(tangent, tangent))
        return -tangent if before is not None and self._dot(before, tangent) < 0 else tangent

    def _turn(self, old: Point, new: Point) -> float:
        return float(np.arccos(min(1, self._dot(old.heading, new.heading))))

    def _dot(self, first: np.ndarray, second: np.ndarray) -> float:
        return float(
            global_sum(self._weights**2 * first[:-1] * second[:-1]) + first[-1] * second[-1]
        )
