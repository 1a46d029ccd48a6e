"""Whether a design meets its limits, judged by true values and never by an aggregate."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bucklex.analysis.not_computed import NOT_COMPUTED, NotComputed
from bucklex.analysis.solution import Solution
from bucklex.case.tables.limits import Limit
from bucklex.case.tables.stage import Stage
from bucklex.responses.registry import responses_of

# A limit counts as met when it is exceeded by no more than this share.
FEASIBILITY_TOLERANCE = 1e-3


class Verdict(NamedTuple):
    """Without a value, the limit is met if nothing buckles, and missed if nothing was computed."""

    key: str
    limit: float
    value: float | None
    met: bool


def judge(
    stage: Stage,
    solution: Solution,
    first_compliance: float,
    known: Mapping[str, float | NotComputed] | None = None,
) -> list[Verdict]:
    """`known` values, by response, take the place of the solution's."""
    responses, known, verdicts = responses_of(solution.model), known or {}, []
    for limit in stage.limits:
        name = limit.response
        value = known[name] if name in known else responses[name].value(solution)
        if value is NOT_COMPUTED:
            verdicts.append(Verdict(limit.key, limit.value, None, met=False))
            continue
        verdicts.append(verdict_on(limit, value, first_compliance))
    return verdicts


def verdict_on(limit: Limit, value: float, first_compliance: float) -> Verdict:
    value /= first_compliance if limit.is_relative else 1
    excess = (value - limit.value) / abs(limit.value) * (1 if limit.is_upper else -1)
    return Verdict(limit.key, limit.value, reported(value), bool(excess <= FEASIBILITY_TOLERANCE))


def reported(value: float | NotComputed) -> float | None:
    """JSON has no infinity."""
    return None if value is NOT_COMPUTED or np.isinf(value) else value
