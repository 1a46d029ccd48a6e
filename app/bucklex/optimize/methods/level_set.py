"""The level-set method, after Dunning et al. (2016)."""

from collections.abc import Callable
from dataclasses import asdict, dataclass

import numpy as np

from bucklex.case.tables.stage import Stage
from bucklex.design.continuation import Settings
from bucklex.design.level_set.boundary import LevelSet
from bucklex.design.mapping import Design
from bucklex.design.threshold import is_uniform
from bucklex.model.model import Model
from bucklex.optimize.goals import Goals
from bucklex.optimize.methods.interface import Method
from bucklex.optimize.methods.velocity import Velocity
from bucklex.runtime.parallel import total
from bucklex.runtime.snapshot import Snapshot

# While the objective still falls, and once it does not.
_SLOW_PACE, _SLOWEST_PACE = 1 / 4, 1 / 32
_CALM_STEPS, _MOST_RETREATS = 3, 4
_CORRECTIONS = 2
_SMOOTHING = 0.15  # Of the step. Less leaves a frayed edge, and more wears thin members away.
_WIDEST_MARGIN = 0.05
_MARGIN = 1e-3  # By which a load factor in the band is asked to rise.


@dataclass
class _Pace:
    """The fraction of the CFL step in use. It halves on a setback, and doubles after calm steps."""

    fraction: float = 1.0
    calm_steps: int = 0
    objective: float | None = None
    excess: float = 0.0
    margin: float = 0.0  # Kept from the limits. It grows by each excess, and fades otherwise.

    def adapt(self, objective: float, excess: float) -> None:
        if self.objective is not None and objective > self.objective and self.excess < _MARGIN:
            self.slow_down(_SLOWEST_PACE)
        elif self.objective is not None and excess > max(self.excess, _MARGIN):
            self.slow_down(min(self.fraction, _SLOW_PACE))
        elif (calm := self.calm_steps + 1) == _CALM_STEPS:
            self.fraction, self.calm_steps = min(1.0, 2 * self.fraction), 0
        else:
            self.calm_steps = calm
        self.margin = min(self.margin + excess if excess > 0 else 0.7 * self.margin, _WIDEST_MARGIN)
        self.objective, self.excess = objective, excess

    def slow_down(self, least: float) -> None:
        self.fraction, self.calm_steps = max(least, self.fraction / 2), 0


class LevelSetMethod(Method):
    """Moves the boundary of the material along its normals."""

    keeps_best = True

    def __init__(self, model: Model, stage: Stage, start: np.ndarray) -> None:
        self._stage, self._set, self._pace = stage, LevelSet(model, stage), _Pace()
        if stage.holes or is_uniform(start[model.designable]):
            self._field = self._set.with_holes()
        else:
            self._field = self._set.from_density(start)
        self._before = self._field
        self._retreats = 0

    @property
    def cut_ratio(self) -> float:
        return 1.5

    def design(self, settings: Settings) -> Design:
        return Design(self._set.density(self._field))

    def step(self, goals: Goals, settings: Settings) -> None:
        level_set, field = self._set, self._field
        self._pace.adapt(float(goals.values[0]), float(goals.values[1:].max()))
        boundary = level_set.boundary(field, goals.gradients)
        step = self._pace.fraction * self._stage.cfl * level_set.spacing.min()
        velocity = Velocity(boundary, step)
        density, targets = level_set.density(field), self._targets(goals)
        # The fractions are not linear in the motion. What a trial step does to them corrects that.
        surprise = np.zeros_like(targets)
        for _ in range(1 + _CORRECTIONS):
            motion = velocity.motion(targets - surprise)
            moved = level_set.advected(field, boundary.nodes, motion)
            new = level_set.reinitialized(level_set.smoothed(moved, _SMOOTHING * step))
            change = total((level_set.density(new) - density) @ boundary.cell_gradients)
            surprise = (change - velocity.predicted(motion))[1:]
        self._before, self._field, self._retreats = field, new, 0

    @property
    def can_retreat(self) -> bool:
        return self._retreats < _MOST_RETREATS

    def retreat(self, strains: Callable[[], np.ndarray]) -> None:
        self._retreats += 1
        self._pace.slow_down(_SLOWEST_PACE)
        self._field = (self._field + self._before) / 2

    def save(self, snapshot: Snapshot) -> None:
        snapshot.cell_arrays["level_set"] = self._set.as_corners(self._field)
        snapshot.cell_arrays["level_set_before"] = self._set.as_corners(self._before)
        snapshot.values["pace"] = asdict(self._pace)

    def restore(self, snapshot: Snapshot) -> None:
        self._field = self._set.from_corners(snapshot.cell_arrays["level_set"])
        self._before = self._set.from_corners(snapshot.cell_arrays["level_set_before"])
        self._pace = _Pace(**snapshot.values["pace"])

    def close(self) -> None:
        self._set.close()

    def _targets(self, goals: Goals) -> np.ndarray:
        """The most that each constraint may rise. Inside the loose band, a factor may not fall."""
        values, edge = goals.values[1:], 1 / (1 + self._stage.buckling_band) - 1
        responses, pace = goals.responses[1:], self._pace
        loose = np.maximum(edge - values, 0) - _MARGIN * pace.fraction
        is_geometric = [response.is_geometric for response in responses]
        strict = np.where(is_geometric, -values, -values - pace.margin)
        # A rush to the volume limit would thin all members alike, and leave none time to move.
        if (rate := self._stage.volume_rate or 1) < 1:
            gentle = np.maximum(strict, -rate * pace.fraction * (1 + values))
            strict = np.where(is_geometric, gentle, strict)
        return np.where([r.needs_modes for r in responses], np.minimum(loose, strict), strict)
