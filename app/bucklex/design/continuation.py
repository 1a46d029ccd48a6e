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


def _uses_ks(stage: Stage) -> bool:
    """Whether KS aggregates load factors, an extension's eigenvalues, or the limits for OC."""
    buckles = "buckling" in stage.responses
    merges = stage.optimizer == "oc" and (buckles or len(stage.limits) > 1)
    has_extension = bool(stage.responses - KEYED_RESPONSES)
    return (buckles and stage.aggregation == "ks") or has_extension or merges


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
    )
