"""Taylor tests: with a right gradient, the error of a linear prediction falls with order 2."""

from collections.abc import Callable
from contextlib import ExitStack, closing

import numpy as np

from bucklex.analysis.solution import ModeRequest, solve
from bucklex.analysis.warm_start import WarmStart
from bucklex.case.tables.stage import Stage
from bucklex.design.continuation import settings_at
from bucklex.design.mapping import DensityMap, Design
from bucklex.discretization.interface import Discretization
from bucklex.errors import Collapse
from bucklex.optimize.modes import sees_folding
from bucklex.responses.response import Evaluation, Response
from bucklex.runtime.parallel import global_sum
from bucklex.solvers.eigen.block import Accuracy

_TOLERANCE = 1e-7
_STEPS = 2e-3 / 2.0 ** np.arange(4)


def taylor_order(
    function: Callable[[np.ndarray], Evaluation], x: np.ndarray, direction: np.ndarray
) -> float:
    """The fitted order of the remainder. Infinite if the function is linear to rounding."""
    value, gradient = function(x)
    derivative = global_sum(gradient * direction)
    errors = np.abs([function(x + h * direction).value - value - h * derivative for h in _STEPS])
    if errors.max() <= 1e-12 * abs(value):
        return np.inf
    return float(np.polyfit(np.log(_STEPS), np.log(errors), 1)[0])


def gradient_order(
    response: Response, discretization: Discretization, stage: Stage, x: np.ndarray | None = None
) -> float:
    """The Taylor order of a response, through the filter if any. By default at a rough design."""
    model, settings, start = discretization.model, settings_at(stage, 1), WarmStart()
    accuracy = Accuracy(settings.aggregation.ks.importance, _TOLERANCE)
    modes = ModeRequest(model.case.buckling.modes, accuracy, accuracy, sees_folding(model, stage))
    mapping = DensityMap(model, stage) if stage.method == "density" else None

    def function(variables: np.ndarray) -> Evaluation:
        nonlocal start
        design = mapping.design(variables, settings.beta) if mapping else Design(variables)
        if mapping and response.is_geometric and design.eroded is not None:
            # The dilated volume steers, with a gradient that is rescaled to the design's.
            dilated = mapping.dilated_volume()
            nominal = global_sum(model.volume_fractions * design.density)
            rescaled = mapping.pull_back_volume(model.volume_fractions)
            return Evaluation(dilated, rescaled * dilated / nominal)
        solution = solve(discretization, design.analysed, settings.penalties, start, modes=modes)
        value, gradient = response(solution, settings.aggregation)
        start = solution.warm_start()
        return Evaluation(value, mapping.pull_back(gradient) if mapping else gradient)

    cells = model.cells.indices
    rough = 0.6 + 0.2 * np.sin(12.9898 * cells) if x is None else x
    direction = 0.6 + np.cos(78.233 * cells)
    with closing(mapping) if mapping else ExitStack():
        try:
            return taylor_order(function, rough, direction)
        except Collapse:  # The load was chosen for a stiffer design than this grey one.
            return taylor_order(function, 0.85 + rough / 7, direction)
