"""The values of a stage's continued parameters at each iteration."""

from math import exp, log
from typing import NamedTuple

from bucklex.analysis.aggregate import Aggregate
from bucklex.analysis.responses import Penalties
from bucklex.case.stage import Schedule, Stage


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
    beta: float
    penalties: Penalties
    aggregate: Aggregate
    changed: bool  # Since the iteration before.
    final: bool  # No parameter will change again.


def settings_at(stage: Stage, iteration: int) -> Settings:
    assert stage.penalty and stage.stress_penalty, "the stage's defaults are filled in"
    schedules = (stage.beta, stage.penalty, stage.stress_penalty, stage.ks)
    values = beta, penalty, stress_penalty, ks = [scheduled(s, iteration) for s in schedules]
    changed = values != [scheduled(schedule, iteration - 1) for schedule in schedules]
    final = values == [schedule.last for schedule in schedules]
    return Settings(
        beta, Penalties(penalty, stress_penalty), Aggregate(ks, stage.ks_scaled), changed, final
    )
