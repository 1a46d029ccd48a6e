"""The load that an imperfect design really reaches: its path from rest, through limit points."""

import numpy as np

from bucklex.analysis.buckling.load_factors import Buckling
from bucklex.analysis.nonlinear.imperfection import (
    Imperfection,
    imperfections_to_try,
    in_material,
    largest_movement,
)
from bucklex.analysis.nonlinear.large_deflection import load_from_rest
from bucklex.discretization.interface import PRELOAD
from bucklex.errors import Collapse
from bucklex.jsonlike import Json
from bucklex.runtime.parallel import global_sum
from bucklex.solvers.nonlinear.arc_length import ArcLength, DeadLoad, Point

# As shares of the size of the domain.
DEFAULT_IMPERFECTION = 1e-3
_LARGE_DEFLECTION, _AFTER_A_LIMIT = 0.15, 0.5
_OF_ALL = 0.6  # What the whole deflection counts for. Far beyond that, elastic material is crushed.
_MOST_POINTS = 200
_BEYOND_LINEAR = 1.5
# The way down from a limit point tells little, and only on so few unknowns is it cheap to follow.
_FEW_DOFS = 5000
_PAST_A_LIMIT, _FAR_PAST_A_LIMIT = 0.99, -2  # The loads that end it, as shares of the limit load.
_ALIKE = 2e-3  # Paths whose loads differ by a smaller share count as one.


def follow_load(buckling: Buckling, steps: int, imperfection: float) -> Json:
    """For a design that has a buckling mode. A preload is applied first, in that many steps."""
    names = buckling.statics.discretization.model.case.load_cases
    worst: Json = {"load_factor": np.inf}
    tried = []
    for shape in imperfections_to_try(buckling):
        to_beat = worst["load_factor"] * (1 - _ALIKE)
        found = _follow(buckling, shape, steps, imperfection, to_beat)
        given = {"load_case": names[shape.load_case], "modes": [*shape.modes], "sign": shape.sign}
        tried.append(given | found)
        if found["load_factor"] < to_beat:
            worst = tried[-1]
    return {"imperfection": imperfection} | worst | {"tried": tried}


def _follow(
    buckling: Buckling, shape: Imperfection, steps: int, imperfection: float, to_beat: float
) -> Json:
    statics, model = buckling.statics, buckling.statics.discretization.model
    name, linear_factor = model.case.load_cases[shape.load_case], buckling.lowest_factor
    mode, solid, size = shape.shape, in_material(statics), model.extent.max()
    scaled, preload = statics.by_loading[name], statics.by_loading.get(PRELOAD)
    lengths = [
        global_sum((v * solid) ** 2)
        for v in (0.05 * size * mode, linear_factor * scaled.displacement)
    ]
    record = _Record(linear_factor, to_beat, model.dofs <= _FEW_DOFS)

    structure = statics.discretization.deformable(statics.design, imperfection * mode)
    fixed = preload.force if preload else np.zeros_like(mode)
    try:
        start = load_from_rest(structure, fixed, steps) if preload else fixed
    except Collapse:
        record.collapse()
        return record.findings()
    loaded = DeadLoad(structure, fixed, scaled.force)
    path = ArcLength(loaded, solid / np.sqrt(max(lengths)), linear_factor)
    for point in path.follow(start):
        moved = (point.u - start) * solid
        bent = moved - point.factor * scaled.displacement * solid
        record.add(point, movement := largest_movement(moved, model.dimension))
        if record.is_enough(
            max(largest_movement(bent, model.dimension), _OF_ALL * movement) / size
        ):
            break
    return record.findings()


class _Record:
    def __init__(self, linear_factor: float, to_beat: float, goes_through: bool) -> None:
        self._linear_factor, self._to_beat = linear_factor, to_beat
        self._goes_through = goes_through
        self._factors, self._movements, self._stable = [0.0], [0.0], [True]
        self._kind, self._ending = "none", "no step converged"

    def add(self, point: Point, movement: float) -> None:
        if all(self._stable) and point.unstable_modes:
            self._kind = "limit point" if point.heading[-1] < 0 else "bifurcation"
            self._ending = "it has passed its limit point"
        self._factors.append(point.factor)
        self._movements.append(movement)
        self._stable.append(not point.unstable_modes)

    def collapse(self) -> None:
        self._kind, self._ending = "collapse", "the preload alone is not carried"

    @property
    def _reached(self) -> float:
        """The highest load before the path first turns unstable."""
        if all(self._stable):
            return max(self._factors)
        return max(self._factors[: self._stable.index(False) + (self._kind == "limit point")])

    def is_enough(self, deflection: float) -> bool:
        factor, was_unstable = self._factors[-1], not all(self._stable)
        reasons = {
            "another imperfection is as bad": self._reached >= self._to_beat,
            "it has snapped through": was_unstable and self._stable[-1] and factor > self._reached,
            "it has passed its limit point": self._kind == "limit point"
            and factor
            < (_FAR_PAST_A_LIMIT if self._goes_through else _PAST_A_LIMIT) * self._reached,
            "it has branched": self._kind == "bifurcation",
            "the deflection is large": deflection
            > (_AFTER_A_LIMIT if was_unstable else _LARGE_DEFLECTION),
            "the load is well past the linear one": not was_unstable
            and factor > _BEYOND_LINEAR * self._linear_factor,
            "it has taken many steps": len(self._factors) > _MOST_POINTS,
        }
        reason = next((reason for reason, holds in reasons.items() if holds), None)
        self._ending = reason or self._ending
        return bool(reason)

    def findings(self) -> Json:
        return {
            "linear_load_factor": self._linear_factor,
            "load_factor": self._reached,
            "instability": self._kind,
            "ended_because": self._ending,
            "path": {
                "load_factor": self._factors,
                "displacement": self._movements,
                "stable": self._stable,
            },
        }
