"""The load that an imperfect design really reaches: its path from rest, through limit points."""

from contextlib import closing
from typing import Any

import numpy as np

from bucklex.analysis.large_deflection import LargeDeflection
from bucklex.analysis.responses import Analysis
from bucklex.case.tables import Nonlinear
from bucklex.errors import Collapse
from bucklex.runtime.parallel import global_max, global_sum
from bucklex.solvers.arc_length import ArcLength, Point

# As shares of the size of the domain.
DEFAULT_IMPERFECTION = 1e-3
_LARGE_DEFLECTION, _AFTER_A_LIMIT = 0.15, 0.5
_MOST_POINTS = 120
_BEYOND_LINEAR = 1.5


def governing_case(analysis: Analysis) -> int:
    return int(np.argmin([m.factors[0] if m else np.inf for m in analysis.stability.by_case]))


def in_material(analysis: Analysis) -> np.ndarray:
    """Which owned unknowns belong to a cell that is not void."""
    return analysis.model.nodes_of(analysis.solid_cells()).repeat(analysis.model.dimension)


def unit_imperfection(analysis: Analysis) -> np.ndarray:
    """The lowest mode, moving the material by 1 at most, and in the way that the load leans."""
    index, model = governing_case(analysis), analysis.model
    mode, solid = analysis.stability.by_case[index].vectors[:, 0], in_material(analysis)
    mode = mode / _largest_movement(mode * solid, model.dimension)
    u = analysis.statics.cases[index].displacement
    leaning = global_sum(mode * u * solid) / np.sqrt(
        global_sum((mode * solid) ** 2) * global_sum((u * solid) ** 2)
    )
    if abs(leaning) < 1e-3:  # Symmetric: any rule serves that does not depend on the solver.
        leaning = global_sum(mode * solid * model.noise(1, 0)[:, 0])
    return mode * np.sign(leaning)


def follow_load(analysis: Analysis, table: Nonlinear, imperfection: float) -> dict[str, Any]:
    """For a design whose linear modes are known. The result is in JSON values."""
    index, statics, model = governing_case(analysis), analysis.statics, analysis.model
    linear_factor = float(analysis.stability.by_case[index].factors[0])
    mode, solid, size = unit_imperfection(analysis), in_material(analysis), model.extent.max()
    scaled = statics.scaled[index]
    lengths = [
        global_sum((v * solid) ** 2)
        for v in (0.05 * size * mode, linear_factor * scaled.displacement)
    ]

    given = {"imperfection": imperfection, "load_case": scaled.loadings[0].name}
    record = _Record(linear_factor)

    with closing(LargeDeflection(analysis.physics, statics, table, analysis.clock)) as large:
        large.structure.set_imperfection(imperfection * mode)
        fixed = statics.preloaded.force if statics.preloaded else np.zeros_like(mode)
        try:
            start = large.load_from_rest(fixed) if statics.preloaded else fixed
        except Collapse:
            record.collapse()
            return given | record.findings()
        path = ArcLength(
            large.structure, fixed, scaled.force, solid / np.sqrt(max(lengths)), linear_factor
        )
        for point in path.follow(start):
            moved = (point.u - start) * solid
            bent = moved - point.factor * scaled.displacement * solid
            record.add(point, _largest_movement(moved, model.dimension))
            if record.is_enough(_largest_movement(bent, model.dimension) / size):
                break
    return given | record.findings()


class _Record:
    def __init__(self, linear_factor: float) -> None:
        self._linear_factor = linear_factor
        self._factors, self._movements, self._stable = [0.0], [0.0], [True]
        self._kind, self._ending = "none", "no step converged"

    def add(self, point: Point, movement: float) -> None:
        if all(self._stable) and point.unstable_modes:
            self._kind = "limit point" if point.heading[-1] < 0 else "bifurcation"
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
            "it has snapped through": was_unstable and self._stable[-1] and factor > self._reached,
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

    def findings(self) -> dict[str, Any]:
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


def _largest_movement(u: np.ndarray, dimension: int) -> float:
    return global_max(np.linalg.norm(u.reshape(-1, dimension), axis=1))
