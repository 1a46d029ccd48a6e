"""Updates by moving asymptotes, for the variables of any parametrization.

MMA is Svanberg's method (1987), with momentum and a trust region. OC is the one-constraint update
of Ferrari, Sigmund and Guest (2021), which has the same approximations.
"""

from collections.abc import Callable
from dataclasses import asdict, dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from bucklex.analysis.buckling.aggregate import ks
from bucklex.case.tables.stage import Stage
from bucklex.design.continuation import Settings
from bucklex.design.mapping import Design
from bucklex.optimize.goals import Goals
from bucklex.optimize.methods.interface import Method, Parametrization
from bucklex.optimize.methods.subproblem import PRICE, Subproblem
from bucklex.runtime.parallel import global_max, total
from bucklex.runtime.snapshot import Snapshot

_NEAREST_ASYMPTOTE, _SMALLEST_STEP = 1e-3, 2e-3
_LEAST_SURPRISE, _JUMP, _SETBACK = 3e-3, 0.05, 0.4
_FRESH_MOVE, _FRESH_CHANGE = 0.04, 0.2  # The latter is over beta, as that magnifies a move.
_PRICE_OF_AN_ESTIMATE = 5.0  # A grey design may not reach it, and must not overrun its volume.
_MOST_GAIN = 0.08  # Of a response that misses its limit, in one step of the layout.


@dataclass
class _Memory:
    """What the next step needs to know of the last ones. A checkpoint stores it by name."""

    move: float = 1.0
    # The move shrinks when a function comes out worse than predicted by more than this fraction.
    accepted_surprise: float = 0.03
    multipliers: list[float] = field(default_factory=list)
    predicted: list[float] = field(default_factory=list)  # Empty if the functions have changed.
    before: list[float] = field(default_factory=list)  # The values that the last step left.

    def take_more_care(self, values: np.ndarray) -> None:
        """Tightens the trust region if a limit is broken that was predicted to hold."""
        if self.predicted and max(self.predicted[1:]) < 1e-6:
            broken = np.clip(values[1:].max() / 0.01, 0, 1)
            self.accepted_surprise = max(_LEAST_SURPRISE, self.accepted_surprise * 0.75**broken)

    def trust(self, values: np.ndarray) -> float:
        """The factor on the move limit. Mode switching brings changes that no gradient foresaw."""
        if not self.predicted:
            return 1.0
        surprise = max(self.surprise(values), 1e-9)
        return float(np.clip(np.sqrt(self.accepted_surprise / surprise), 0.5, 1.15))

    def surprise(self, values: np.ndarray) -> float:
        """The largest fraction by which a function is worse than predicted, where that matters."""
        if not self.predicted:
            return 0.0
        harmless = np.append(self.predicted[0], np.maximum(self.predicted[1:], 0))
        return float(((values - harmless) / np.append(1, 1 + harmless[1:])).max())


class MovingAsymptotes(Method):
    """MMA or OC. Entry 0 of `values` and `gradients` is the objective's, and the limits' follow."""

    def __init__(self, parametrization: Parametrization, stage: Stage) -> None:
        self._parametrization, self._stage, self._memory = parametrization, stage, _Memory()
        # The peak stress hops from cell to cell, so the last design may be just over its limit.
        # So does the lowest mode of a shell's panels, and a thin brace may break in the last step.
        is_fragile = stage.widen and stage.maximizes
        self.keeps_best = bool(stage.max_stress or is_fragile) or stage.variable == "thickness"
        self._variables = parametrization.start
        self._prices: np.ndarray | float = PRICE  # Of missing each constraint.
        # The distance is that from each variable to its asymptotes, and 0 before the first step.
        self._distance = self._last_step = np.zeros_like(self._variables)

    def design(self, settings: Settings) -> Design:
        return self._parametrization.design(self._variables, settings)

    def step(self, goals: Goals, settings: Settings) -> None:
        parametrization, memory, values = self._parametrization, self._memory, goals.values
        gradients = np.array(list(map(parametrization.pull_back, goals.gradients, goals.responses)))
        for value, gradient in parametrization.constraints():
            values, gradients = np.append(values, value), np.vstack([gradients, gradient])
        if self._stage.optimizer == "mma" and self._stage.max_volume:
            estimates = [row for row, each in enumerate(goals.responses[1:]) if each.is_an_estimate]
            self._prices = np.full(len(values) - 1, PRICE)
            self._prices[estimates] = _PRICE_OF_AN_ESTIMATE
        if len(memory.multipliers) != len(values) - 1:  # There are more modes now.
            memory.multipliers, memory.predicted = [], []
        if settings.changed and memory.surprise(values) > _JUMP and self._stage.optimizer == "mma":
            self._trust_anew(settings.beta)
        if settings.changed:
            memory.predicted = []
        is_layout = settings.widening > 1 and settings.beta == self._stage.beta.start
        # The gradient of a design in which something broke sees that, and nothing else.
        may_break = self._stage.widen and not is_layout
        if may_break and memory.surprise(values) > _SETBACK and self.can_retreat:
            self._halve_last_step()
            return
        memory.before = values.tolist()
        if settings.final:
            memory.take_more_care(values)
        if self._stage.optimizer == "oc":
            self._oc_step(values, gradients, settings)
        else:
            least = 0 if settings.final else parametrization.least_move
            trusted = max(memory.move * memory.trust(values), least)
            # A sharp projection turns a small step into a large one, which can cut a thin bar.
            memory.move = max(min(trusted, self._stage.move, 1 / settings.beta), _NEAREST_ASYMPTOTE)
            if is_layout and not self._stage.max_stress:  # A peak would swing about its limit.
                self._layout_step(values, gradients)
            else:
                self._mma_step(values, gradients, self._stage.momentum)

    @property
    def can_retreat(self) -> bool:
        return global_max(np.abs(self._last_step)) > _SMALLEST_STEP

    def retreat(self, strains: Callable[[], np.ndarray]) -> None:
        self._memory.predicted = []
        self._halve_last_step()

    def handover(self) -> np.ndarray | None:
        """The start from the variables before the last step, which was never analysed."""
        return self._parametrization.handover(np.clip(self._variables - self._last_step, 0, 1))

    def save(self, snapshot: Snapshot) -> None:
        arrays = self._parametrization.arrays_in(snapshot)
        arrays.update(variables=self._variables, distance=self._distance, last_step=self._last_step)
        snapshot.values["asymptotes"] = asdict(self._memory)

    def restore(self, snapshot: Snapshot) -> None:
        arrays = self._parametrization.arrays_in(snapshot)
        self._variables = arrays["variables"]
        self._memory = _Memory(**snapshot.values["asymptotes"])
        self._distance, self._last_step = arrays["distance"], arrays["last_step"]

    def close(self) -> None:
        self._parametrization.close()

    def _trust_anew(self, beta: float) -> None:
        """New settings pose a new problem, which a region that shrank for the old cannot solve."""
        # The default course rises in small steps, and its thin members break under long ones.
        move = min(_FRESH_MOVE, _FRESH_CHANGE / beta) if self._stage.widen else _FRESH_MOVE
        self._memory.move = max(self._memory.move, move)
        self._distance = np.maximum(self._distance, move)

    def _halve_last_step(self) -> None:
        memory = self._memory
        if len(memory.predicted) == len(memory.before):  # Half a step gains half as much.
            memory.predicted = np.mean([memory.predicted, memory.before], axis=0).tolist()
        memory.move, self._last_step = memory.move / 2, self._last_step / 2
        self._variables = self._variables - self._last_step

    def _layout_step(self, values: np.ndarray, gradients: np.ndarray) -> None:
        """A step under the widest filter, where whole members have far to go.

        A grey start approaches a limit that is far off by degrees, or that alone would decide the
        layout. A lightest design starts solid, and goes back at once to a limit that it has passed.
        """
        deferred = np.append(0, np.maximum(values[1:] - _MOST_GAIN * (1 + values[1:]), 0))
        deferred *= not self._stage.is_lightest
        self._mma_step(values - deferred, gradients, self._stage.momentum**0.5)
        self._memory.predicted = (self._memory.predicted + deferred).tolist()

    def _mma_step(self, values: np.ndarray, gradients: np.ndarray, momentum: float) -> None:
        memory, size = self._memory, np.abs(gradients)
        distance = np.where(self._distance > 0, self._distance, 2.5 * memory.move)
        distance = np.clip(distance, _NEAREST_ASYMPTOTE, 10 * memory.move)
        # Extra convexity holds back variables that hardly matter. The weights suit it to any mesh.
        typical = np.outer(total(size.sum(axis=1)), self._parametrization.weights)
        extra = 1e-3 * size + 1e-2 * typical
        # Moving a whole member gains little at each step, while thinning it does much harm, which
        # keeps the asymptotes close. Momentum, as a tilt of the objective, speeds up such drifts.
        prices = np.append(1, memory.multipliers or np.ones(len(size) - 1))
        tilt = momentum * self._last_step * 2 * (prices @ (size + 2 * extra)) / distance
        self._move(values, np.vstack([gradients[0] - tilt, gradients[1:]]), extra, distance)
        memory.predicted[0] += float(total(tilt @ self._last_step))

    def _oc_step(self, values: np.ndarray, gradients: np.ndarray, settings: Settings) -> None:
        """Merges the constraints into one, by KS."""
        merged, weights = ks(values[1:], settings.aggregation.ks.sharpness)
        self._memory.move = move = self._stage.move
        span = np.minimum(self._variables + move, 1) - np.maximum(self._variables - move, 0)
        distance = np.where(self._distance > 0, self._distance, span / (2 * (settings.beta + 1)))
        gradients = np.vstack([gradients[0], weights @ gradients[1:]])
        self._move(np.array([values[0], merged]), gradients, 0.0, np.clip(distance, 1e-9, 1e3))

    def _move(
        self, values: np.ndarray, gradients: np.ndarray, extra: ArrayLike, distance: np.ndarray
    ) -> None:
        x, memory, stage = self._variables, self._memory, self._stage
        reach = np.minimum(memory.move, 0.9 * distance)
        problem = Subproblem(
            x,
            values,
            np.maximum(gradients, 0) + extra,
            np.maximum(-gradients, 0) + extra,
            asymptotes=(x - distance, x + distance),
            bounds=(np.maximum(x - reach, 0), np.minimum(x + reach, 1)),
            prices=self._prices,
        )
        new, multipliers = problem.solve(np.array(memory.multipliers or np.ones(len(values) - 1)))
        memory.multipliers, memory.predicted = multipliers.tolist(), problem.values_at(new).tolist()

        # Asymptotes close in on a variable that turns back, and give way to one that goes on. The
        # switch is smooth, so that rounding cannot send two rank counts different ways.
        trend = np.tanh((new - x) * self._last_step / (1e-3 * distance) ** 2)
        rate = np.where(trend > 0, stage.asymptote_grow, 1 / stage.asymptote_shrink)
        self._variables, self._distance, self._last_step = new, distance * rate**trend, new - x
