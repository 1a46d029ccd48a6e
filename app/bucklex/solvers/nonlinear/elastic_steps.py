"""The steps of an elastic path, which is followed through its unstable states too."""

from bucklex.solvers.nonlinear.arc_length import Attempt, CriticalPoint, LossOfStability, Point

_LONGEST, _SHORTEST = 0.3, 1e-4
_MOST_TURN = 0.3  # Radians a step. It keeps the steps short at the knee of an imperfect column.
_LIMIT_RESOLUTION = 2e-3  # A limit load is passed in steps that change it by under this fraction.


class ElasticSteps:
    """A `StepControl` that takes short steps where the path turns or changes its stability."""

    def attempt_from(self, point: Point) -> Attempt:
        if not point.length:
            return Attempt(_LONGEST / 2)
        return Attempt(max(4 * _SHORTEST, min(_LONGEST, point.next_length(_MOST_TURN))))

    def retry(self, old: Point, new: Point | None, length: float) -> Attempt | None:
        if new is None:
            return Attempt(length / 2) if length >= 2 * _SHORTEST else None
        return Attempt(length / 2) if length > 4 * _SHORTEST and _is_too_far(old, new) else None


def loss_of_stability(old: Point, new: Point) -> CriticalPoint[LossOfStability]:
    """The critical point between the last stable point and the first unstable one."""
    if new.rate >= 0:
        return CriticalPoint("bifurcation", old.factor, old.u)
    peak = max(old, new, key=lambda point: point.factor)
    return CriticalPoint("limit point", peak.factor, peak.u, mode=peak.heading[:-1])


def _is_too_far(old: Point, new: Point) -> bool:
    passes_limit = old.rate * new.rate < 0
    change = new.length * min(abs(old.rate), abs(new.rate))
    if passes_limit and change > _LIMIT_RESOLUTION * abs(new.factor):
        return True
    # A change of stability without a limit point is a bifurcation, or a jump to another path.
    branches = abs(new.unstable_modes - old.unstable_modes) != passes_limit
    return new.turn > _MOST_TURN or (branches and new.length > 0.005)
