"""The level-set method, after Dunning et al. (2016)."""

from dataclasses import asdict, dataclass

import numpy as np

from bucklex.case.stage import Stage
from bucklex.design.continuation import Settings
from bucklex.design.level_set import LevelSet
from bucklex.design.mapping import Design
from bucklex.model.model import Model
from bucklex.optimize.goals import Goals
from bucklex.optimize.method import Method
from bucklex.optimize.velocity import Velocity
from bucklex.runtime.parallel import global_max, global_min, total
from bucklex.runtime.snapshot import Snapshot

_SMALLEST_PACE = 1 / 16
_CALM_STEPS = 3
_CORRECTIONS = 2
_MARGIN = 1e-3  # By which a load factor in the band is asked to rise.


@dataclass
class _Pace:
    """The share of the CFL step in use. It halves on a setback, and doubles after calm steps."""

    share: float = 1.0
    calm_steps: int = 0
    objective: float | None = None
    excess: float = 0.0

    def adapt(self, objective: float, excess: float) -> None:
        worse = excess > max(self.excess, _MARGIN) or (
            self.objective is not None and objective > self.objective and self.excess < _MARGIN
        )
        if worse and self.objective is not None:
            self.slow_down()
        elif (calm := self.calm_steps + 1) == _CALM_STEPS:
            self.share, self.calm_steps = min(1.0, 2 * self.share), 0
        else:
            self.calm_steps = calm
        self.objective, self.excess = objective, excess

    def slow_down(self) -> None:
        self.share, self.calm_steps = max(_SMALLEST_PACE, self.share / 2), 0


class LevelSetMethod(Method):
    keeps_best = True
    cut_ratio = 1.5

    def __init__(self, model: Model, stage: Stage, start: np.ndarray) -> None:
        self._stage, self._set, self._pace = stage, LevelSet(model, stage), _Pace()
        free = start[model.designable]
        if stage.holes or global_max(free) - global_min(free) < 0.01:
            self._field = self._set.with_holes()
        else:
            self._field = self._set.from_density(start)
        self._before = self._field
        self._retreats = 0

    def design(self, settings: Settings) -> Design:
        return Design(self._set.density(self._field))

    def step(self, goals: Goals, settings: Settings) -> None:
        level_set, field = self._set, self._field
        self._pace.adapt(goals.objective.value, float(goals.values[1:].max()))
        boundary = level_set.boundary(field, goals.gradients)
        velocity = Velocity(boundary, self._pace.share * self._stage.cfl * level_set.spacing.min())
        density, targets = level_set.density(field), self._targets(goals)
        # The fractions are not linear in the motion. What a trial step does to them corrects that.
        surprise = np.zeros_like(targets)
        for _ in range(1 + _CORRECTIONS):
            motion = velocity.motion(targets - surprise)
            new = level_set.reinitialized(level_set.advected(field, boundary.nodes, motion))
            change = total((level_set.density(new) - density) @ boundary.cell_gradients)
            surprise = (change - velocity.predicted(motion))[1:]
        self._before, self._field, self._retreats = field, new, 0

    def retreat(self) -> bool:
        if self._retreats == 4 or self._pace.objective is None:
            return False
        self._retreats += 1
        self._pace.slow_down()
        self._field = (self._field + self._before) / 2
        return True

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
        loose = np.minimum(np.maximum(edge - values, 0), -values) - _MARGIN
        return np.where(np.equal(goals.names[1:], "buckling"), loose, -values)
