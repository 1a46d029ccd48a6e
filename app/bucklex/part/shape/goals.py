"""A part's objective and limits, with their gradients by its points."""

import gc
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bucklex.analysis.buckling.aggregate import Aggregate
from bucklex.analysis.buckling.out_of_plane import obstacle_to_folding
from bucklex.analysis.solution import ModeRequest, Solution, computed, solve
from bucklex.analysis.warm_start import WarmStart
from bucklex.case.tables.limits import ESTIMATE, Limit
from bucklex.discretization.density import NO_GREY
from bucklex.discretization.discretize import discretize
from bucklex.mesh.distribution import bisect
from bucklex.model.derived import on_part, part_layout
from bucklex.model.model import Model
from bucklex.model.singular import judged_fractions, notch_angles
from bucklex.optimize.goals import logarithm_to_lower
from bucklex.part.part import Part
from bucklex.part.shape.model import ShapedModel
from bucklex.responses.registry import responses_of
from bucklex.responses.response import Aggregation, Evaluation, Response, zero
from bucklex.responses.surface_stress import SurfaceStress
from bucklex.runtime.parallel import RootOnly, from_root, kept_on_root
from bucklex.solvers.eigen.block import Accuracy

AGGREGATION = Aggregation(Aggregate(60), stress_norm=25)
_ACCURACY = Accuracy(AGGREGATION.ks.importance, 3e-3)
_LEAST_MODES, _ZONES = {2: 12, 3: 6}, {2: 32, 3: 8}  # By dimension.
# In a hollow, other cells or another solver find up to that much more stress; and the kink between
# facets, in radians, at which they find most of it.
_SCATTER, _KINK = {2: 0.0, 3: 0.15}, 0.18
_NOISE = {2: 0.0, 3: 0.025}  # Of the stress anywhere.


class ShapeGoals(NamedTuple):
    """A row for each function: the objective's logarithm, to lower, then constraints <= 0.

    The values are the true ones. The gradients are those of their smooth aggregates.
    """

    values: np.ndarray
    gradients: list[RootOnly[np.ndarray]]
    noise: np.ndarray  # How far a value may change with the cells alone.


@contextmanager
def solved_shape(
    design: Model, part: RootOnly[Part], modes: ModeRequest, start: WarmStart | None = None
) -> Iterator[Solution]:
    """A solution whose gradients are by the part's shape. Raises Collapse."""
    gc.collect()  # The last shape's forms hold each other, much memory, and 60 communicators.
    model = ShapedModel(design, lambda layout: on_part(layout, part.value.mesh))
    model = model.solved_as_slender(once=True)
    modes = replace(modes, folds=modes.folds and not obstacle_to_folding(model))
    with closing(discretize(model)) as discretization:
        yield solve(discretization, np.ones(len(model.volumes)), NO_GREY, start, modes=modes)


def modes_for(design: Model, limits: Sequence[Limit]) -> ModeRequest:
    case = design.case
    named = {case.optimize[-1].goal, *(limit.response for limit in limits)}
    least = _LEAST_MODES[design.dimension]
    count = max(case.buckling.modes, least) if named & {"buckling", ESTIMATE} else 0
    return ModeRequest(count, _ACCURACY, _ACCURACY, bool(case.buckling.out_of_plane))


def counted_stress(design: Model, part: Part, meshed: Part) -> np.ndarray:
    """The factor on the stress at each of the part's points. A gradient takes it as constant."""
    layout = part_layout(design.conditions, part.mesh, design.layout.filling)
    margins = 1 + _SCATTER[design.dimension] * np.tanh(notch_angles(meshed.mesh) / _KINK)
    return np.asarray(margins * judged_fractions(layout, part.free, design.layout.mesh))


def responses_of_part(
    model: Model, meshed: RootOnly[Part], counted: RootOnly[np.ndarray]
) -> dict[str, Response]:
    """The part as it was `meshed` gives the zones of the stress."""

    def at_nodes(of_corners: RootOnly[np.ndarray]) -> np.ndarray:
        others = from_root(lambda: model.nodes.count - len(of_corners.value))
        return model.nodes.scatter(kept_on_root(lambda: np.pad(of_corners.value, (0, others))))

    count = _ZONES[model.dimension]
    zones = at_nodes(kept_on_root(lambda: bisect(meshed.value.mesh.points, count)))
    stress = SurfaceStress(at_nodes(counted), zones == np.arange(count)[:, None])
    return responses_of(model) | {"stress": stress}


def goals_of(
    solution: Solution, responses: Mapping[str, Response], limits: Sequence[Limit]
) -> ShapeGoals:
    """The limits are absolute ones."""
    model, stage = solution.model, solution.model.case.optimize[-1]
    assert isinstance(model, ShapedModel)
    goal = responses[stage.goal]
    gradient = logarithm_to_lower(stage, goal.objective(solution, AGGREGATION)).gradient
    value = np.log(computed(goal.value(solution))) * (-1 if stage.maximizes else 1)
    rows, noise = [Evaluation(value, gradient)], [0.0]
    for limit in limits:
        rows += _constraints(solution, responses[limit.response], limit)
        noise += [_NOISE[model.dimension] * (limit.response == "stress")] * (len(rows) - len(noise))
    values = np.array([row.value for row in rows])
    return ShapeGoals(values, [model.by_point(row.gradient) for row in rows], np.array(noise))


def _constraints(solution: Solution, response: Response, limit: Limit) -> list[Evaluation]:
    """The smooth constraints, shifted so that the largest is the fraction that is truly missed."""
    value = computed(response.value(solution))
    if np.isinf(value):  # Nothing buckles.
        return [Evaluation(-1.0, zero(solution).gradient)]
    smooth = response.constraints(solution, AGGREGATION, limit.value, limit.is_upper)
    excess = (value - limit.value) / abs(limit.value) if limit.is_upper else _short(value, limit)
    shift = excess - max(row.value for row in smooth)
    return [Evaluation(row.value + shift, row.gradient) for row in smooth]


def _short(value: float, limit: Limit) -> float:
    """A ratio, if that has a meaning, as a load factor is lowered by its inverse."""
    is_positive = min(value, limit.value) > 0
    return limit.value / value - 1 if is_positive else (limit.value - value) / abs(limit.value)
