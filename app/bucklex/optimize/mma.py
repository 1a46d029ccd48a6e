"""Updates by moving asymptotes, for variables between 0 and 1.

`mma_step` is Svanberg's method (1987). `oc_step` is the one-constraint update of Ferrari, Sigmund
and Guest (2021), which shares its approximations.
"""

from dataclasses import dataclass, field

import numpy as np

from bucklex.analysis.aggregate import ks
from bucklex.case.stage import Stage
from bucklex.optimize.subproblem import Subproblem
from bucklex.runtime.parallel import total

_NEAREST_ASYMPTOTE = 1e-3
_FARTHEST_ASYMPTOTE = 10.0


@dataclass
class Memory:
    """What the next step needs to know of the last ones."""

    distance: np.ndarray  # From each variable to its asymptotes; 0 before the first step.
    last_step: np.ndarray
    multipliers: np.ndarray = field(default_factory=lambda: np.zeros(0))


def mma_step(
    x: np.ndarray,
    objective: np.ndarray,
    constraints: np.ndarray,
    gradients: np.ndarray,
    shares: np.ndarray,
    memory: Memory,
    stage: Stage,
    beta: float,
) -> np.ndarray:
    """`objective` is its gradient; `gradients` has a row for each constraint, met when <= 0."""
    slopes = np.vstack([objective, gradients])
    size = np.abs(slopes)
    # Strict convexity, in proportion to each cell's volume, so that the mesh does not matter.
    extra = 1e-3 * size + 1e-5 * np.outer(total(size.sum(axis=1)), shares)
    distance = np.where(memory.distance > 0, memory.distance, min(0.5, 1 / beta))
    distance = np.clip(distance, _NEAREST_ASYMPTOTE, _FARTHEST_ASYMPTOTE)
    # A sharp projection turns a small step into a large one, which can cut a thin bar.
    move = min(stage.move, 1 / beta)
    return _step(x, constraints, slopes, extra, distance, move, memory, stage)


def oc_step(
    x: np.ndarray,
    objective: np.ndarray,
    constraints: np.ndarray,
    gradients: np.ndarray,
    sharpness: float,
    memory: Memory,
    stage: Stage,
    beta: float,
) -> np.ndarray:
    """The constraints are merged into one by KS with that sharpness."""
    merged, weights = ks(constraints, sharpness)
    room = np.minimum(x + stage.move, 1) - np.maximum(x - stage.move, 0)
    distance = np.where(memory.distance > 0, memory.distance, room / (2 * (beta + 1)))
    slopes = np.vstack([objective, weights @ gradients])
    distance = np.clip(distance, 1e-9, 1e3)
    return _step(x, np.array([merged]), slopes, 0.0, distance, stage.move, memory, stage)


def _step(
    x: np.ndarray,
    constraints: np.ndarray,
    slopes: np.ndarray,
    extra: np.ndarray | float,
    distance: np.ndarray,
    move: float,
    memory: Memory,
    stage: Stage,
) -> np.ndarray:
    reach = np.minimum(move, 0.9 * distance)
    problem = Subproblem(
        x,
        constraints,
        np.maximum(slopes, 0) + extra,
        np.maximum(-slopes, 0) + extra,
        asymptotes=(x - distance, x + distance),
        bounds=(np.maximum(x - reach, 0), np.minimum(x + reach, 1)),
    )
    guess = memory.multipliers if len(memory.multipliers) else np.ones(len(constraints))
    new, memory.multipliers = problem.solve(guess)

    # Asymptotes close in on a variable that turns back, and give way to one that goes on.
    step = new - x
    trend = np.tanh(step * memory.last_step / (1e-3 * distance) ** 2)
    rate = np.where(trend > 0, stage.asymptote_grow, 1 / stage.asymptote_shrink)
    memory.distance, memory.last_step = distance * rate**trend, step
    return new
