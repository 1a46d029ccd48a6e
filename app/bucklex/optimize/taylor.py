"""Taylor tests: with a right gradient, the error of a linear prediction falls with order 2."""

from collections.abc import Callable

import numpy as np

from bucklex.analysis.response import Effort, Response
from bucklex.analysis.responses import Analysis
from bucklex.case.stage import Stage
from bucklex.design.continuation import settings_at
from bucklex.design.mapping import DensityMap
from bucklex.errors import Collapse
from bucklex.runtime.parallel import global_sum

_EXACT = Effort(1e-7, check=True)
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
    """By default at a rough design, and for the density method through its filter too."""
    settings = settings_at(stage, 1)
    mapping = DensityMap(analysis.model, stage) if stage.method == "density" else None

    def function(variables: np.ndarray) -> Response:
        density, eroded = mapping.design(variables, settings.beta) if mapping else (variables, None)
        analysis.update(density if eroded is None else eroded, settings.penalties)
        value, gradient = analysis.response(name, settings.aggregate, settings.stress_norm, _EXACT)
        return Response(value, mapping.pull_back(gradient) if mapping else gradient)

    cells = analysis.model.cells.indices
    design = 0.6 + 0.2 * np.sin(12.9898 * cells) if x is None else x
    direction = 0.6 + np.cos(78.233 * cells)
    try:
        order = taylor_order(function, design, direction)
    except Collapse:  # The load was chosen for a stiffer design than this grey one.
        order = taylor_order(function, 0.85 + design / 7, direction)
    if mapping:
        mapping.close()
    return order
