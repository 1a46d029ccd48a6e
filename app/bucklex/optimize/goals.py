"""A stage's objective and limits, as functions of the density that have no units."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bucklex.analysis.solution import Solution
from bucklex.case.tables.stage import Stage
from bucklex.errors import SolverError
from bucklex.responses.response import Aggregation, Evaluation, Response
from bucklex.runtime.parallel import all_finite


class Goals(NamedTuple):
    """A row for each function: the objective's logarithm, to lower, then constraints <= 0."""

    values: np.ndarray
    gradients: np.ndarray
    responses: list[Response]  # The one behind each.


def evaluate_goals(
    stage: Stage,
    responses: Mapping[str, Response],
    solution: Solution,
    aggregation: Aggregation,
    first_compliance: float,
) -> Goals:
    with solution.discretization.clock.phase("sensitivities"):
        objective = _finite(stage.goal, responses[stage.goal].objective(solution, aggregation))
        rows = [(*logarithm_to_lower(stage, objective), responses[stage.goal])]
        for limit in stage.constraints:
            response = responses[limit.response]
            bound = limit.value * (first_compliance if limit.is_relative else 1)
            for constraint in response.constraints(solution, aggregation, bound, limit.is_upper):
                rows.append((*_finite(limit.response, constraint), response))
    if len(rows) == 1:  # Nothing buckles, so there is no mode to hold.
        response = responses[stage.constraints[0].response]
        rows.append((-1.0, np.zeros_like(objective.gradient), response))
    values, gradients, sources = zip(*rows, strict=True)
    return Goals(np.array(values), np.array(gradients), list(sources))


def _finite(name: str, evaluation: Evaluation) -> Evaluation:
    if not all_finite(evaluation.gradient + evaluation.value):
        raise SolverError(f"the {name} or its gradient is not finite (NaN).")
    return evaluation


def logarithm_to_lower(stage: Stage, objective: Evaluation) -> Evaluation:
    if not stage.objective and objective.value <= 0:
        raise SolverError(
            f"the objective {stage.goal} is {objective.value:.4g}, and has to stay positive. Add a "
            "constant to it, or change its sign and swap minimize with maximize."
        )
    value, sign = max(objective.value, np.finfo(float).tiny), -1 if stage.maximize else 1
    return Evaluation(sign * float(np.log(value)), sign * objective.gradient / value)
