"""A stage's objective and limits, as functions of the density that have no units."""

from typing import NamedTuple

import numpy as np

from bucklex.analysis.responses import Analysis, Effort, Response
from bucklex.case.stage import LIMITS, Stage
from bucklex.design.continuation import Settings
from bucklex.errors import SolverError
from bucklex.runtime.parallel import all_finite

# A limit counts as met when it is exceeded by no more than this share.
FEASIBILITY_TOLERANCE = 1e-3


class Goals(NamedTuple):
    """The objective's logarithm, and constraints met when <= 0."""

    objective: Response
    constraints: list[Response]


class Verdict(NamedTuple):
    key: str
    limit: float
    value: float | None  # None for the load factor of a design that does not buckle.
    met: bool


def response(name: str, analysis: Analysis, settings: Settings, effort: Effort) -> Response:
    if name == "buckling":
        return analysis.inverse_load_factor(settings.aggregate, effort)
    return analysis.volume() if name == "volume" else analysis.compliance()


def evaluate_goals(
    stage: Stage, analysis: Analysis, settings: Settings, first_compliance: float, effort: Effort
) -> Goals:
    by_mode = stage.aggregation == "bound"
    responses = {
        name: analysis.inverse_load_factors(effort)
        if by_mode and name == "buckling"
        else [response(name, analysis, settings, effort)]
        for name in sorted(stage.responses)
    }
    for name, parts in responses.items():
        if not all(all_finite(gradient + value) for value, gradient in parts):
            raise SolverError(f"the {name} or its gradient is not finite (NaN).")
    value, gradient = responses[stage.objective][0]
    if stage.objective == "buckling" and value == 0:
        raise SolverError(
            "the design does not buckle under this load, so there is no load factor to raise. "
            "Check the sign of the load, or choose another objective."
        )
    constraints = []
    for key, limit in stage.limits.items():
        bound = {"max_compliance_ratio": limit * first_compliance, "min_load_factor": 1 / limit}
        # Each further mode is held a little higher, so that the factors do not quite meet.
        for number, limited in enumerate(responses[LIMITS[key]]):
            scale = bound.get(key, limit) * (1 - stage.mode_gap) ** number
            constraints.append(Response(limited.value / scale - 1, limited.gradient / scale))
    value = max(value, np.finfo(float).tiny)
    return Goals(Response(float(np.log(value)), gradient / value), constraints)


def judge(stage: Stage, analysis: Analysis, first_compliance: float) -> list[Verdict]:
    """Each limit against the true figure of the analysed design, not against an aggregate."""
    compliance = analysis.statics.compliance
    figures = {
        "max_volume": analysis.volume().value,
        "max_compliance": compliance,
        "max_compliance_ratio": compliance / first_compliance,
        "min_load_factor": float(analysis.modes.factors[0]) if analysis.modes else None,
    }
    verdicts = []
    for key, limit in stage.limits.items():
        value = figures[key]
        excess = 0 if value is None else limit / value if key.startswith("min") else value / limit
        verdicts.append(Verdict(key, limit, value, excess <= 1 + FEASIBILITY_TOLERANCE))
    return verdicts
