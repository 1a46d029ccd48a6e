"""Updates by moving asymptotes, for variables between 0 and 1.

`mma_step` is Svanberg's method (1987), with momentum and a trust region. `oc_step` is the
one-constraint update of Ferrari, Sigmund and Guest (2021), which shares its approximations.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bucklex.analysis.buckling.aggregate import ks
from bucklex.case.tables.stage import Stage
from bucklex.optimize.methods.subproblem import Subproblem
from bucklex.runtime.parallel import total

_NEAREST_ASYMPTOTE = 1e-3
_LEAST_SURPRISE = 3e-3


class Linearization(NamedTuple):
    """The objective's logarithm at x, followed by the constraints, which are met when <= 0."""

    x: np.ndarray
    values: np.ndarray
    gradients: np.ndarray


@dataclass
class Memory:
    """What the next step needs to know of the last ones."""

    distance: np.ndarray  # From each variable to its asymptotes; 0 before the first step.
    last_step: np.ndarray
    move: float = 1.0
    # The move shrinks when a function comes out worse than predicted by more than this fraction.
    accepted_surprise: float = 0.03
    multipliers: list[float] = field(default_factory=list)
    predicted: list[float] = field(default_factory=list)  # Empty if the functions have changed.


def mma_step(
    point: Linearization,
    memory: Memory,
    stage: Stage,
    beta: float,
    fractions: np.ndarray,
    least_move: float = 0.0,
) -> np.ndarray:
    """The next variables. `fractions` say how much of the design each of them stands for."""
    # A sharp projection turns a small step into a large one, which can cut a thin bar.
    trusted = max(memory.move * _trust(point.values, memory), least_move)
    memory.move = min(trusted, stage.move, 1 / beta)
    memory.move = max(memory.move, _NEAREST_ASYMPTOTE)
    distance = np.where(memory.distance > 0, memory.distance, 2.5 * memory.move)
    memory.distance = np.clip(distance, _NEAREST_ASYMPTOTE, 10 * memory.move)
    # Extra convexity holds back variables that hardly matter. Their fractions suit it to any mesh.
    size = np.abs(point.gradients)
    extra = 1e-3 * size + 1e-2 * np.outer(total(size.sum(axis=1)), fractions)
    # Moving a whole member gains little at each step, while thinning it does much harm, which
    # keeps the asymptotes close. Momentum, as a tilt of the objective, speeds up such slow drifts.
    weights = np.append(1, memory.multipliers or np.ones(len(size) - 1))
    tilt = stage.momentum * memory.last_step * 2 * (weights @ (size + 2 * extra)) / memory.distance
    gradients = np.vstack([point.gradients[0] - tilt, point.gradients[1:]])
    new = _step(point._replace(gradients=gradients), extra, memory, stage)
    memory.predicted[0] += float(total(tilt @ memory.last_step))
    return new


def oc_step(
    point: Linearization, memory: Memory, stage: Stage, beta: float, sharpness: float
) -> np.ndarray:
    """The next variables, with the constraints merged into one by KS of that sharpness."""
    x, values, gradients = point
    merged, weights = ks(values[1:], sharpness)
    memory.move = stage.move
    span = np.minimum(x + stage.move, 1) - np.maximum(x - stage.move, 0)
    distance = np.where(memory.distance > 0, memory.distance, span / (2 * (beta + 1)))
    memory.distance = np.clip(distance, 1e-9, 1e3)
    merged_gradients = np.vstack([gradients[0], weights @ gradients[1:]])
    return _step(
        Linearization(x, np.array([values[0], merged]), merged_gradients), 0.0, memory, stage
    )


def take_more_care(values: np.ndarray, memory: Memory) -> None:
    """Call it once the settings are final: each broken limit then tightens the trust region."""
    if memory.predicted and max(memory.predicted[1:]) < 1e-6:
        broken = np.clip(values[1:].max() / 0.01, 0, 1)
        memory.accepted_surprise = max(_LEAST_SURPRISE, memory.accepted_surprise * 0.75**broken)


def _trust(values: np.ndarray, memory: Memory) -> float:
    """The factor on the move limit. Mode switching brings changes that no gradient foresaw."""
    if not (predicted := memory.predicted):
        return 1.0
    harmless = np.append(predicted[0], np.maximum(predicted[1:], 0))
    surprise = max(float((values - harmless).max()), 1e-9)
    return float(np.clip(np.sqrt(memory.accepted_surprise / surprise), 0.5, 1.15))


def _step(
    point: Linearization, extra: np.ndarray | float, memory: Memory, stage: Stage
) -> np.ndarray:
    (x, values, gradients), distance = point, memory.distance
    reach = np.minimum(memory.move, 0.9 * distance)
    problem = Subproblem(
        x,
        values,
        np.maximum(gradients, 0) + extra,
        np.maximum(-gradients, 0) + extra,
        asymptotes=(x - distance, x + distance),
        bounds=(np.maximum(x - reach, 0), np.minimum(x + reach, 1)),
    )
    new, multipliers = problem.solve(np.array(memory.multipliers or np.ones(len(values) - 1)))
    memory.multipliers, memory.predicted = multipliers.tolist(), problem.values_at(new).tolist()

    # Asymptotes close in on a variable that turns back, and give way to one that goes on. The
    # switch is smooth, so that rounding cannot send two rank counts different ways.
    step = new - x
    trend = np.tanh(step * memory.last_step / (1e-3 * distance) ** 2)
    rate = np.where(trend > 0, stage.asymptote_grow, 1 / stage.asymptote_shrink)
    memory.distance, memory.last_step = distance * rate**trend, step
    return new
