"""One imperfect body's path from rest, until it collapses, breaks or has carried enough."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from bucklex.analysis.surface_stress import von_mises
from bucklex.analysis.ultimate.imperfections import Imperfection
from bucklex.analysis.ultimate.strain import MemberStrain
from bucklex.discretization.plastic.continuum import PointValues
from bucklex.discretization.plastic.structure import PlasticStructure
from bucklex.solvers.nonlinear.arc_length import ArcLength, Point

type Failure = Literal["buckling", "yield", "strain"]

_RESOLUTION = 0.005  # Of the load: what a peak may hide between two points.
_FIRST_STEP, _GROWTH, _SHORTEST = 0.9, 0.5, 1e-3  # The growth is a share of the path so far.
_MOST_TURN = 0.5  # Radians in a step. Yield makes a sharp knee, so from then on it is twice that.
_MOST_RISE = 1.25
_BENDING = 3.0  # In imperfections: about what a body bends on the way to its buckling load.
_LOOSENESS = 5.0
_STUCK = 0.02  # Of the path so far. A step that short and that low is not shortened again.
_STEEP, _STIFFER = 0.4, 3.0  # The slope of a path that is far from its peak; a step of stiffening.
_MOST_STEPS = 150
_NEAR_YIELD = 0.08  # First yield is interpolated from a stress that is this near to it.
_FLAT = 0.015  # A plateau: the load grows by under this share as the displacement doubles.
_LARGE, _FOLDED = 0.6, 0.1  # Deflections, as shares of the size.
_STOCKY = 3.0  # A body whose linear factor is this many times its peak does not fail by buckling.
_STEPS_DOWN, _FEW_UNKNOWNS = 3, 10_000


class Aims(NamedTuple):
    needed: float  # The factor that has to be shown, however far the body deflects.
    enough: float  # The path is left there.
    max_strain: float
    hopeless: float = 0.0  # A body that gives way below it needs no exact figure.


@dataclass
class Path:
    """Without `fails_by`, the `load_factor` is a lower bound."""

    imperfection: Imperfection
    load_factor: float = 0.0
    fails_by: Failure | None = None
    at: np.ndarray | None = None
    first_yield: float | None = None
    rows: list[tuple[float, float]] = field(default_factory=list)  # Factor, displacement.


class PathFollower:
    def __init__(
        self, structure: PlasticStructure, strain: MemberStrain, shape: Imperfection, aims: Aims
    ) -> None:
        self._structure, self._strain, self._aims = structure, strain, aims
        self._specimen, self._path, case = structure.specimen, Path(shape), shape.case
        self._strength = self._specimen.material.yield_stress
        movement = np.linalg.norm(case.displacement, axis=1).max()
        far = 0.1 * self._specimen.size / max(movement, 1e-300)
        yields = case.yield_factor(self._strength or np.inf, self._specimen.is_regular)
        estimate = max(shape.estimate, 0.5 * min(yields, case.lowest_factor))
        self._unit = min(estimate, case.lowest_factor, 2.5 * yields, aims.enough, far)
        bending = _BENDING * np.linalg.norm(shape.shape) / shape.factor
        self._length = self._unit * float(np.hypot(np.linalg.norm(case.displacement), bending))
        self._stress_ratio = self._mean_strain = 0.0

    def follow(self) -> Path:
        structure, path = self._structure, self._path
        structure.continuum.stiffen(1)
        structure.reset(path.imperfection.vector)
        path.rows.append((0.0, 0.0))
        if (start := self._preloaded()) is None:
            return path
        structure.apply(path.imperfection.case.name, preloaded=True)
        self._at_rest = structure.displacements(start, 0)
        weights = np.full(structure.count, 1 / (self._length or self._specimen.size))
        self._arc = ArcLength(structure, weights, self._unit, is_serial=True, looseness=_LOOSENESS)
        self._climb(self._arc.start(start))
        return path

    def _preloaded(self) -> np.ndarray | None:
        """None if it fails under that alone."""
        structure, x = self._structure, np.zeros(self._structure.count)
        if None not in self._specimen.loads:
            return x
        structure.apply(None, preloaded=False)
        structure.factorize(x, 0)
        size = np.linalg.norm(structure.solve_factorized(structure.load(x, 0))) or 1
        # With next to no weight on the displacements, a step is one of the load.
        arc = ArcLength(structure, np.full(len(x), 1e-4 / size), 1.0, is_serial=True)
        point, length = arc.start(x), 0.5
        while point.factor < 0.999:
            new = arc.step(point, min(length, 1 - point.factor))
            if new is None or new.unstable_modes or new.factor <= point.factor:
                if (length := length / 2) < _RESOLUTION:
                    self._fail(point, is_peak=True)
                    return None
                continue
            structure.continuum.commit(values := structure.values(new.u, new.factor))
            point, self._stress_ratio = new, self._ratio_of(values)
        self._path.first_yield = 0.0 if self._stress_ratio >= 1 else None
        if self._is_broken(0, 0):
            return None
        return point.u

    def _climb(self, point: Point) -> None:
        arc, path = self._arc, self._path
        length, travelled, may_grow, stiffening = _FIRST_STEP, 0.0, True, 1.0
        for _ in range(_MOST_STEPS):
            rate = point.heading[-1] * self._unit
            length = min(length, (self._highest_after(point) - point.factor) / rate)
            new = arc.step(point, length, is_hasty=path.first_yield is not None)
            is_fine = length * rate < _RESOLUTION * point.factor
            is_least = length < _SHORTEST or (is_fine and length < _STUCK * travelled)
            if new is None or new.unstable_modes or _has_passed(point, new):
                if is_least or (new and (is_fine or self._shows_the_peak(point, new, length))):
                    self._end_at_the_peak(point, new, length)
                    return
                length, may_grow = length / 2, False
                if new is None and self._slope(point) > _STEEP:  # Only a few cells are in trouble.
                    self._structure.continuum.stiffen(stiffening := _STIFFER * stiffening)
                arc.return_to(point)  # That tangent would lead astray.
                continue
            values = self._structure.values(new.u, new.factor)
            ratio = self._ratio_of(values)
            if not is_least and (shorter := self._shortening(point, new, ratio)) < 1:
                length, may_grow = length * shorter, False
                continue
            self._accept(point, new, values, ratio)
            if self._is_broken(point.factor, new.factor) or self._has_carried_enough(new):
                return
            if self._is_on_a_plateau(new):
                self._fail(new, is_peak=False)
                return
            self._structure.continuum.stiffen(stiffening := max(1, stiffening / _STIFFER))
            travelled += length
            growth = 0.7 * self._most_turn / max(arc.turn(point, new), 1e-9)
            length *= min(growth, 2 if may_grow else 1)
            length = min(length, max(_FIRST_STEP, _GROWTH * travelled))
            point, may_grow = new, True
        path.load_factor = min(path.load_factor, path.imperfection.case.lowest_factor)

    def _shows_the_peak(self, old: Point, new: Point, length: float) -> bool:
        """Whether a step over it leaves it known, by the rise of a parabola."""
        highest = old.factor + length * old.heading[-1] * self._unit / 2
        is_known = highest < (1 + _RESOLUTION) * max(old.factor, new.factor)
        return bool(_has_passed(old, new) and is_known and self._is_smooth(old, new))

    def _end_at_the_peak(self, point: Point, new: Point | None, length: float) -> None:
        """The step from that point has passed a limit point, has branched, or has failed."""
        structure, path = self._structure, self._path
        if new is None:
            # A stiff, elastic body that no step moves has only met the limits of rounding.
            if structure.continuum.hardened.any() or self._slope(point) < _STEEP:
                self._fail(point, is_peak=True)
            return
        values = structure.values(new.u, new.factor)
        self._accept(point, new, values, self._ratio_of(values))
        has_passed = _has_passed(point, new)
        path.load_factor = max(point.factor, new.factor) if has_passed else point.factor
        if path.first_yield is not None:
            path.first_yield = min(path.first_yield, path.load_factor)
        self._fail(point, is_peak=True)
        if not has_passed:
            path.rows.pop()
            return
        # The way down decides nothing, so a large body leaves it out.
        for step in range(_STEPS_DOWN * (structure.count <= _FEW_UNKNOWNS)):
            if (
                not (new := self._arc.step(new, length * 1.5**step))
                or new.factor > path.load_factor
            ):
                return
            structure.continuum.commit(structure.values(new.u, new.factor))
            self._record(new)

    def _highest_after(self, point: Point) -> float:
        """A step far past the peak would not converge. Until it yields, that is not near."""
        highest = _MOST_RISE * point.factor
        if self._path.first_yield == 0:  # The preload has yielded it, so no estimate holds.
            highest = max(highest, point.factor + _FIRST_STEP * self._unit)
        elif self._path.first_yield is None:
            is_stressed = point.factor and self._stress_ratio
            linear = point.factor / self._stress_ratio if is_stressed else np.inf
            estimate = self._path.imperfection.estimate if self._strength else np.inf
            highest = min(1.03 * linear, max(highest, 1.03 * estimate))
        return min(highest, max(1.01 * self._aims.enough, 1.02 * point.factor))

    @property
    def _most_turn(self) -> float:
        return _MOST_TURN * (1 if self._path.first_yield is None else 2)

    def _is_smooth(self, old: Point, new: Point) -> bool:
        return max(self._arc.turn(old, new), self._arc.drift(old, new)) <= self._most_turn

    def _shortening(self, old: Point, new: Point, ratio: float) -> float:
        """Of a step that may have jumped to another path, or that passes first yield by far."""
        is_knee = self._path.first_yield is None and 1 <= ratio < 1 + _NEAR_YIELD
        if not (is_knee or self._is_smooth(old, new)):
            return 0.5
        before = self._stress_ratio
        if self._path.first_yield is None and min(1 - before, ratio - 1) > _NEAR_YIELD:
            return (1 - before) / (ratio - before)
        return 1.0

    def _accept(self, old: Point, new: Point, values: PointValues, ratio: float) -> None:
        path, before = self._path, self._stress_ratio
        self._structure.continuum.commit(values)
        if path.first_yield is None and ratio >= 1:
            path.first_yield = float(np.interp(1, (before, ratio), (old.factor, new.factor)))
            if old.factor and self._arc.turn(old, new) > _MOST_TURN:  # The load stalls at a knee.
                path.first_yield = min(old.factor / before, new.factor)
        path.load_factor, self._stress_ratio = new.factor, ratio
        self._record(new)

    def _record(self, point: Point) -> None:
        moved = self._structure.displacements(point.u, point.factor) - self._at_rest
        self._path.rows.append((point.factor, float(np.linalg.norm(moved, axis=1).max())))

    def _ratio_of(self, values: PointValues) -> float:
        """The peak stress that is judged, over the yield stress."""
        stress = self._structure.continuum.nodal_means(values.elastic_stress)
        return float(von_mises(stress[self._specimen.is_regular]).max()) / (
            self._strength or np.inf
        )

    def _is_broken(self, old: float, new: float) -> bool:
        """Between those factors. A material that has no plastic law breaks where it yields."""
        path, most = self._path, self._aims.max_strain
        if path.first_yield is not None and not self._specimen.material.plastic_curve:
            stress = von_mises(path.imperfection.case.stress) * self._specimen.is_regular
            path.load_factor, path.fails_by = path.first_yield, "yield"
            path.at = self._specimen.points[stress.argmax()]
            return True
        if (strains := self._structure.continuum.hardened).max() < 0.3 * most:
            return False
        before, (self._mean_strain, at) = self._mean_strain, self._strain.worst(strains)
        if self._mean_strain < most:
            return False
        path.load_factor = float(np.interp(most, (before, self._mean_strain), (old, new)))
        path.fails_by, path.at = "strain", at
        return True

    def _has_carried_enough(self, point: Point) -> bool:
        """What a buckled body carries only when it is bent double does not count."""
        path, buckles = self._path, self._path.imperfection.case.lowest_factor
        deflection, needed = path.rows[-1][1] / self._specimen.size, self._aims.needed
        is_far = deflection > _LARGE and point.factor >= min(needed, buckles)
        # A sheet that has folded gains little more, and each step of that is slow.
        has_folded = self._specimen.sheet and deflection > _FOLDED and self._slope(point) < _FOLDED
        has_sagged = deflection > _FOLDED and path.first_yield is not None
        is_far |= has_sagged and point.factor < self._aims.hopeless
        if is_far or (has_folded and not point.factor < needed < buckles):
            path.load_factor = min(point.factor, buckles)
            return True
        return point.factor >= self._aims.enough

    def _is_on_a_plateau(self, point: Point) -> bool:
        """Of a material that will not harden before it breaks."""
        curve, (factors, movements) = (
            self._specimen.material.plastic_curve,
            np.transpose(self._path.rows),
        )
        if not curve or self._path.first_yield is None:
            return False
        hardens = np.interp(self._aims.max_strain, *np.transpose(curve)) > (1 + _FLAT) * curve[0][1]
        halfway = factors[movements <= movements[-1] / 2].max()
        return bool(point.factor < (1 + _FLAT) * halfway and not hardens)

    def _slope(self, point: Point) -> float:
        """Of the logarithm of the load against that of the displacement."""
        if not point.factor:
            return 1.0
        stretching = np.linalg.norm(point.heading[:-1]) / np.linalg.norm(point.u)
        return float(point.heading[-1] * self._unit / point.factor / stretching)

    def _fail(self, point: Point, *, is_peak: bool) -> None:
        path, strains = self._path, self._structure.continuum.hardened
        case = path.imperfection.case
        is_stocky = case.lowest_factor > _STOCKY * path.load_factor
        if strains.any() and (is_stocky or not is_peak):
            path.fails_by, path.at = "yield", self._strain.worst(strains).at
            return
        heading = self._structure.at_nodes(point.heading)
        bending = heading - point.heading[-1] * self._unit * case.displacement
        path.fails_by = "buckling"
        path.at = self._specimen.points[np.linalg.norm(bending, axis=1).argmax()]


def _has_passed(old: Point, new: Point) -> bool:
    """A peak. After yield the tangent is a little too stiff, so the load shows that first."""
    return bool(new.heading[-1] <= 0 or new.factor <= old.factor)
