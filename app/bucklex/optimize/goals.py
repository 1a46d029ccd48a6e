"""A stage's objective and limits, as functions of the density that have no units."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bucklex.analysis.response import Effort, Response
from bucklex.analysis.responses import Analysis
from bucklex.case.stage import Stage
from bucklex.design.continuation import Settings
from bucklex.errors import SolverError
from bucklex.runtime.parallel import all_finite

# A limit counts as met when it is exceeded by no more than this share.
FEASIBILITY_TOLERANCE = 1e-3


class Goals(NamedTuple):
    """The objective's logarithm, to lower, and constraints met when <= 0."""

    objective: Response
    constraints: list[Response]
    names: list[str]  # Of the response behind each, the objective's first.

    @property
    def values(self) -> np.ndarray:
        return np.array([function.value for function in (self.objective, *self.constraints)])

    @property
    def gradients(self) -> np.ndarray:
        return np.array([function.gradient for function in (self.objective, *self.constraints)])


class Verdict(NamedTuple):
    key: str
    limit: float
    value: float | None  # None for the load factor of a design that does not buckle.
    met: bool


def evaluate_goals(
    stage: Stage, analysis: Analysis, settings: Settings, first_compliance: float, effort: Effort
) -> Goals:
    responses = {n: _parts(n, stage, analysis, settings, effort) for n in sorted(stage.responses)}
    constraints, names = [], [stage.goal]
    for key, name, limit, is_upper in stage.limits:
        limit *= first_compliance if key == "max_compliance_ratio" else 1
        if name == "buckling":
            limit, is_upper = 1 / limit, True
        # Each further mode is held a little higher, so that the factors do not quite meet.
        for number, (value, gradient) in enumerate(responses[name]):
            bound = limit * (1 - stage.mode_gap) ** number
            scale = abs(bound) if is_upper else -abs(bound)
            constraints.append(Response((value - bound) / scale, gradient / scale))
            names.append(name)
    if not constraints:  # Nothing buckles, so there is no mode to hold.
        constraints, names = [Response(-1.0, 0 * analysis.density)], [*names, "buckling"]
    return Goals(_logarithm(stage, *responses[stage.goal][0]), constraints, names)


def _parts(
    name: str, stage: Stage, analysis: Analysis, settings: Settings, effort: Effort
) -> list[Response]:
    if name == "buckling" and stage.aggregation == "bound":
        parts = analysis.stability.each(effort)
    elif name == "compliance" and stage.method == "beso" and analysis.large:
        # BESO ranks cells by their strain energy. The end compliance's own gradient changes sign
        # across a bar that bends, and would punch holes in it.
        parts = [Response(analysis.large.compliances[0], analysis.large.complementary_gradient())]
    else:
        parts = [analysis.response(name, settings.aggregate, settings.stress_norm, effort)]
    if not all(all_finite(gradient + value) for value, gradient in parts):
        raise SolverError(f"the {name} or its gradient is not finite (NaN).")
    if name == "stress" and (peak := analysis.figure(name)):
        # The norm gives the direction, and is rescaled so that the true peak meets the limit.
        return [Response(peak, parts[0].gradient * peak / parts[0].value)]
    return parts


def _logarithm(stage: Stage, value: float, gradient: np.ndarray) -> Response:
    if stage.objective == "buckling" and value == 0:
        raise SolverError(
            "the design does not buckle under this load, so there is no load factor to raise. "
            "Check the sign of the load, or choose another objective."
        )
    if not stage.objective and value <= 0:
        raise SolverError(
            f"the objective {stage.goal} is {value:.4g}, and has to stay positive. Add a constant "
            "to it, or change its sign and swap minimize with maximize."
        )
    value, sign = max(value, np.finfo(float).tiny), -1 if stage.maximize else 1
    return Response(sign * float(np.log(value)), sign * gradient / value)


def judge(
    stage: Stage, figure: Callable[[str], float | None], first_compliance: float
) -> list[Verdict]:
    """Each limit against the true figure of its response, not against an aggregate."""
    verdicts = []
    for key, name, limit, is_upper in stage.limits:
        if (value := figure(name)) is None:
            verdicts.append(Verdict(key, limit, None, True))
            continue
        value /= first_compliance if key == "max_compliance_ratio" else 1
        excess = (value - limit) / abs(limit) * (1 if is_upper else -1)
        verdicts.append(Verdict(key, limit, value, bool(excess <= FEASIBILITY_TOLERANCE)))
    return verdicts
