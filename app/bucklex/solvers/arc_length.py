"""Follows the equilibria of a rising load through limit points, by Riks's arc length."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bucklex.runtime.parallel import all_finite, global_sum
from bucklex.solvers.factor import SingularMatrix
from bucklex.solvers.newton import Structure

_LONGEST, _SHORTEST = 0.3, 1e-4
_MOST_TURN = 0.3  # Radians a step. It keeps the steps short at the knee of an imperfect column.
_TOLERANCE = 1e-3  # On a correction, as a share of the step. Newton leaves far less.
_CORRECTIONS = 10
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
        """Predicts along the tangent, and corrects in the plane across it."""
        structure, along = self._structure, point.heading
        u = point.u + length * along[:-1]
        factor = point.factor + length * along[-1] * self._unit
        for _ in range(_CORRECTIONS):
            residual = self._fixed + factor * self._load - structure.internal_force(u)
            try:
                unstable = structure.factorize(u) if all_finite(residual) else None
            except SingularMatrix:
                return None
            if unstable is None:
                return None
            mending = np.append(structure.solve_factorized(residual), 0)
            heading = self._heading(along)
            change = mending - heading * self._dot(along, mending) / self._dot(along, heading)
            u, factor = u + change[:-1], factor + change[-1] * self._unit
            size = np.sqrt(self._dot(change, change))
            if not size < 2 * length:
                return None
            if size < _TOLERANCE * length:
                return Point(u, float(factor), unstable, heading)
        return None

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
