"""Whether a design meets its limits, judged by true values and never by an aggregate."""

from collections.abc import Iterable, Mapping

import numpy as np

from bucklex.analysis.solution import NOT_COMPUTED, NotComputed, Solution
from bucklex.case.tables.limits import Limit
from bucklex.case.tables.stage import Stage
from bucklex.responses.registry import responses_of
from bucklex.responses.results.records import Verdict

# A limit counts as met when it is exceeded by no more than this fraction.
FEASIBILITY_TOLERANCE = 1e-3


def judge(
    limits: Iterable[Limit],
    solution: Solution,
    first_compliance: float,
    known: Mapping[str, float | NotComputed] | None = None,
) -> list[Verdict]:
    """Judges each limit. The `known` values, by response, replace the solution's."""
    responses, known, verdicts = responses_of(solution.model), known or {}, []
    for limit in limits:
        name = limit.response
        value = known[name] if name in known else responses[name].value(solution)
        verdicts.append(verdict_on(limit, value, first_compliance))
    return verdicts


def verdict_on(limit: Limit, value: float | NotComputed, first_compliance: float) -> Verdict:
    if value is NOT_COMPUTED:
        return Verdict(limit.key, limit.value, None, met=False)
    value /= first_compliance if limit.is_relative else 1
    excess = (value - limit.value) / abs(limit.value) * (1 if limit.is_upper else -1)
    return Verdict(limit.key, limit.value, reported(value), bool(excess <= FEASIBILITY_TOLERANCE))


def reported(value: float | NotComputed) -> float | None:
    """The value as JSON can hold it, which has no infinity."""
    return None if value is NOT_COMPUTED or np.isinf(value) else value


def volume_for(stage: Stage, volume: float) -> float:
    """The design's volume fraction, or the stage's limit if the design is only just over that."""
    limit = stage.max_volume or 1
    return float(limit if limit < volume < 1.01 * limit else volume)
