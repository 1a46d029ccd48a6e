"""Taylor tests: with a right gradient, the error of a linear prediction falls with order 2."""

from collections.abc import Callable

import numpy as np

from bucklex.analysis.responses import Analysis, Effort, Response
from bucklex.case.stage import Stage
from bucklex.design.continuation import settings_at
from bucklex.design.mapping import DensityMap
from bucklex.optimize.goals import response
from bucklex.runtime.parallel import global_sum

_STEPS = 2e-3 / 2.0 ** np.arange(4)


def taylor_order(
    function: Callable[[np.ndarray], Response], x: np.ndarray, direction: np.ndarray
) -> float:
    """The fitted order of the remainder. Infinite if the function is linear to rounding."""
    value, gradient = function(x)
    slope = global_sum(gradient * direction)
    errors = np.abs([function(x + h * direction).value - value - h * slope for h in _STEPS])
    if errors.max() <= 1e-12 * abs(value):
        return np.inf
    return float(np.polyfit(np.log(_STEPS), np.log(errors), 1)[0])


def gradient_order(
    name: str, analysis: Analysis, stage: Stage, x: np.ndarray | None = None
) -> float:
    """For a response through the stage's filter and projection; by default at a rough design."""
    settings, mapping = settings_at(stage, 1), DensityMap(analysis.model, stage)

    def function(variables: np.ndarray) -> Response:
        analysis.update(mapping.density(variables, settings.beta), settings.penalties)
        value, gradient = response(name, analysis, settings, Effort(1e-7, check=True))
        return Response(value, mapping.pull_back(gradient))

    cells = analysis.model.cells.indices
    design = 0.6 + 0.2 * np.sin(12.9898 * cells) if x is None else x
    order = taylor_order(function, design, 0.6 + np.cos(78.233 * cells))
    mapping.close()
    return order
