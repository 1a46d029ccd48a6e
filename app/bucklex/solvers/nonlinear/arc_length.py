"""Follows the equilibria of a rising load through limit points, by Riks's arc length."""

from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from bucklex.runtime.parallel import IS_ROOT, total
from bucklex.solvers.factor import SingularMatrix
from bucklex.solvers.nonlinear.anderson import Anderson
from bucklex.solvers.nonlinear.newton import Structure

_LONGEST, _SHORTEST = 0.3, 1e-4
_MOST_TURN = 0.3  # Radians a step. It keeps the steps short at the knee of an imperfect column.
_TOLERANCE = 1e-3  # On a correction, as a share of the step.
_ENERGY_TOLERANCE = 1e-4
_DIVERGED = 100  # In steps. Anderson recovers from a first correction that overshoots less.
_CORRECTIONS, _MOST_FACTORIZATIONS, _FEW_FACTORIZATIONS = 12, 5, 3
_PATIENCE, _PROGRESS = 3, 2.0  # A factorization serves while so many corrections gain that much.
# A limit load is passed in steps that change the load by under this share.
_LIMIT_RESOLUTION = 2e-3


class Point(NamedTuple):
    u: np.ndarray
    factor: float
    unstable_modes: int
    heading: np.ndarray  # The unit tangent: scaled displacements, and then the scaled factor.


class Loaded(Protocol):
    """A structure under a multiple of a load."""

    def residual(self, u: np.ndarray, factor: float) -> np.ndarray:
        """The load, less the internal force."""

    def load(self, u: np.ndarray, factor: float) -> np.ndarray:
        """The derivative of that by the factor."""

    def factorize(self, u: np.ndarray, factor: float) -> int:
        """The tangent. Returns its negative pivots."""

    def solve_factorized(self, loads: np.ndarray) -> np.ndarray: ...


class DeadLoad(NamedTuple):
    """Its equilibria have the internal force fixed + factor * scaled."""

    structure: Structure
    fixed: np.ndarray
    scaled: np.ndarray

    def residual(self, u: np.ndarray, factor: float) -> np.ndarray:
        return np.asarray(self.fixed + factor * self.scaled - self.structure.internal_force(u))

    def load(self, u: np.ndarray, factor: float) -> np.ndarray:
        return self.scaled

    def factorize(self, u: np.ndarray, factor: float) -> int:
        return self.structure.factorize(u)

    def solve_factorized(self, loads: np.ndarray) -> np.ndarray:
        return self.structure.solve_factorized(loads)


class ArcLength:
    """`weights` scale the displacements and `unit` the factor, so that a length of 1 is a long way.

    If it `is_serial`, the vectors are whole and the other ranks take no part. `looseness`
    scales the tolerances.
    """

    def __init__(
        self,
        structure: Loaded,
        weights: np.ndarray,
        unit: float,
        *,
        is_serial: bool = False,
        looseness: float = 1.0,
    ) -> None:
        self._structure, self._weights, self._unit = structure, weights, unit
        self._looseness = looseness
        self._total: Callable[[ArrayLike], np.ndarray] = np.asarray if is_serial else total

    def start(self, u: np.ndarray) -> Point:
        """At that equilibrium of factor 0."""
        unstable = self._factorize(np.append(u, 0))
        return Point(u, 0.0, unstable, self._heading(None))

    def return_to(self, point: Point) -> None:
        """The next step starts with the tangent there."""
        self._factorize(np.append(point.u, point.factor / self._unit))

    def follow(self, start: np.ndarray) -> Iterator[Point]:
        """An elastic structure's path. It ends where no step converges."""
        point, length = self.start(start), _LONGEST / 2
        while length >= _SHORTEST:
            new = self.step(point, length)
            if new is None or (length > 4 * _SHORTEST and self._is_too_far(point, new, length)):
                length /= 2
                continue
            turn = self.turn(point, new)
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
        return self.turn(old, new) > _MOST_TURN or (branches and length > 0.005)

    def step(self, point: Point, length: float, *, is_hasty: bool = False) -> Point | None:
        """Predicts along the tangent, and corrects in the plane across it.

        A factorization costs as much as dozens of solves, so the last one serves while it can.
        Under yield, a shorter step helps more than further ones, which `is_hasty` says.
        """
        along = point.heading
        x = np.append(point.u, point.factor / self._unit) + length * along
        for factorizations in range(_FEW_FACTORIZATIONS if is_hasty else _MOST_FACTORIZATIONS):
            better, has_converged = self._corrected(x, along, length)
            if better is None and factorizations:
                return None
            x = x if better is None else better
            try:
                unstable = self._factorize(x)
            except SingularMatrix:
                return None
            # A tangent that was too stiff makes every correction small, so the new one confirms.
            if has_converged and self._is_confirmed(x, along, length):
                return Point(x[:-1], float(x[-1] * self._unit), unstable, self._heading(along))
        return None

    def _corrected(
        self, x: np.ndarray, along: np.ndarray, length: float
    ) -> tuple[np.ndarray | None, bool]:
        """The best iterate that the present factorization gives, and whether it has converged."""
        mixer = Anderson(np.append(self._weights, IS_ROOT), self._total)
        start, best, errors = x, None, [np.inf]
        for _ in range(_CORRECTIONS):
            if not np.isfinite(self._sum(residual := self._residual(x))):
                break
            change, size = self._correction(residual, along)
            if not size < _DIVERGED * length:
                break
            # A stretch too small to see would still spoil the tangent, so the energy counts too.
            work = abs(self._sum(self._load * x[:-1]))
            strain = np.sqrt(abs(self._sum(residual * change[:-1])) / max(work, 1e-300))
            error = max(size / (_TOLERANCE * length), strain / _ENERGY_TOLERANCE) / self._looseness
            moved = x + change - start
            is_best = error < errors[-1] and self._dot(moved, moved) < (2 * length) ** 2
            if is_best and error < 1:
                return x + change, True
            best, x = x + change if is_best else best, mixer.next_iterate(x, change)
            errors.append(error if is_best else errors[-1])
            if len(errors) > _PATIENCE and errors[-1] > errors[-1 - _PATIENCE] / _PROGRESS:
                break
        return best, False

    def _is_confirmed(self, x: np.ndarray, along: np.ndarray, length: float) -> bool:
        size = self._correction(self._residual(x), along)[1]
        return size < 2 * self._looseness * _TOLERANCE * length

    def _residual(self, x: np.ndarray) -> np.ndarray:
        return self._structure.residual(x[:-1], x[-1] * self._unit)

    def _correction(self, residual: np.ndarray, along: np.ndarray) -> tuple[np.ndarray, float]:
        """In the plane across that heading, and its length."""
        mending = np.append(self._structure.solve_factorized(residual), 0)
        change = mending - self._tangent * self._dot(along, mending) / self._dot(
            along, self._tangent
        )
        return change, float(np.sqrt(self._dot(change, change)))

    def _factorize(self, x: np.ndarray) -> int:
        u, factor = x[:-1], x[-1] * self._unit
        unstable = self._structure.factorize(u, factor)
        self._load = self._structure.load(u, factor) * self._unit
        self._tangent = np.append(self._structure.solve_factorized(self._load), 1)
        return unstable

    def _heading(self, before: np.ndarray | None) -> np.ndarray:
        tangent: np.ndarray = self._tangent / np.sqrt(self._dot(self._tangent, self._tangent))
        return -tangent if before is not None and self._dot(before, tangent) < 0 else tangent

    def turn(self, old: Point, new: Point) -> float:
        """The angle between their headings."""
        return float(np.arccos(min(1, self._dot(old.heading, new.heading))))

    def drift(self, old: Point, new: Point) -> float:
        """The angle between the old heading and the step."""
        chord = np.append(new.u - old.u, (new.factor - old.factor) / self._unit)
        return self.turn(old, new._replace(heading=chord / np.sqrt(self._dot(chord, chord))))

    def _dot(self, first: np.ndarray, second: np.ndarray) -> float:
        return self._sum(self._weights**2 * first[:-1] * second[:-1]) + float(
            first[-1] * second[-1]
        )

    def _sum(self, values: np.ndarray) -> float:
        return float(self._total(values.sum()))
