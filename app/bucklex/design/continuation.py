"""The values of a stage's continued parameters at each iteration."""

from bisect import bisect_left
from itertools import compress
from math import exp, log
from typing import NamedTuple

from bucklex.analysis.buckling.aggregate import Aggregate
from bucklex.case.tables.limits import KEYED_RESPONSES
from bucklex.case.tables.schedule import Schedule
from bucklex.case.tables.stage import Stage
from bucklex.discretization.density import Penalties
from bucklex.responses.response import Aggregation

_SHARP = 3.99


def scheduled(schedule: Schedule, iteration: int) -> float:
    """The value at an iteration, counted from 1."""
    after = schedule.every if schedule.after is None else schedule.after
    rises = max(0, (iteration - 1 - after) // schedule.every + 1)
    if schedule.factor:
        value = schedule.start * exp(min(rises * log(schedule.factor), 200))
    else:
        value = schedule.start + (schedule.step or 0) * rises
    return schedule.last if value > schedule.last * (1 - 1e-9) else value


class Settings(NamedTuple):
    """The continued parameters at one iteration."""

    beta: float
    penalties: Penalties
    aggregation: Aggregation
    changed: bool  # Since the iteration before.
    final: bool  # No parameter will change again.
    widening: int = 1  # The filter suits cells that many times as long as the design's.


def _uses_ks(stage: Stage) -> bool:
    """Whether KS aggregates load factors, an extension's eigenvalues, or the limits for OC."""
    buckles = stage.follows_modes
    merges = stage.optimizer == "oc" and (buckles or len(stage.aims) > 1)
    has_extension = bool(stage.responses - KEYED_RESPONSES)
    return (buckles and stage.aggregation == "ks") or has_extension or merges


def narrowings(stage: Stage) -> list[int]:
    """The first steps with a filter for cells twice as long, and with the stage's own."""
    steps = range(1, stage.iterations + 1)
    return [bisect_left(steps, True, key=lambda n: _widening(stage, n) < t) + 1 for t in (4, 2)]


def widened(radius: float, widening: int) -> float:
    """The usual 2.5 cells become 2 coarse ones, as no projection sharpens the design yet."""
    return radius * max(1, 0.8 * widening)


def _widening(stage: Stage, iteration: int) -> int:
    """It is widest until the projection starts to sharpen, and gone once that is sharp."""
    beta = scheduled(stage.beta, iteration)
    if beta >= min(_SHARP, stage.beta.last):
        return 1
    return min(stage.widen or 1, 4 if beta == stage.beta.start else 2)


def last_change(stage: Stage) -> int:
    """The iteration from which the settings are final, or else the stage's last."""
    iterations = range(1, stage.iterations)
    return bisect_left(iterations, True, key=lambda n: settings_at(stage, n).final) + 1


def settings_at(stage: Stage, iteration: int) -> Settings:
    schedules = (stage.beta, stage.penalty, stage.stress_penalty, stage.ks, stage.stress_norm)
    beta, penalty, stress_penalty, ks, stress_norm = (scheduled(s, iteration) for s in schedules)
    is_density = stage.method == "density"
    used = list(compress(schedules, (is_density, True, True, _uses_ks(stage), stage.max_stress)))
    values = [scheduled(schedule, iteration) for schedule in used]
    mode_gap = stage.mode_gap if stage.aggregation == "bound" else None
    return Settings(
        beta,
        Penalties(penalty, stress_penalty, cut_cells=stage.method == "level-set"),
        Aggregation(Aggregate(ks, stage.ks_scaled), stress_norm, mode_gap),
        changed=values != [scheduled(schedule, iteration - 1) for schedule in used],
        final=values == [schedule.last for schedule in used],
        widening=_widening(stage, iteration),  # It changes only when beta does.
    )
