"""The imperfect shape of a design, which follows its lowest buckling modes."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from bucklex.analysis.buckling.load_factors import Buckling
from bucklex.analysis.statics import LinearStatics
from bucklex.runtime.parallel import global_max, global_sum

_NEARLY_COINCIDENT, _MOST_MODES = 0.05, 3


class Imperfection(NamedTuple):
    load_case: int
    modes: tuple[int, ...]  # Of that load case, counted from 1.
    sign: int  # Positive is the way that the load leans.
    shape: np.ndarray  # It moves the material by 1 at most.


def in_material(statics: LinearStatics) -> np.ndarray:
    """Which owned degrees of freedom belong to a cell that is not void."""
    model = statics.discretization.model
    return model.nodes_of(statics.design.solid_cells()).repeat(model.dimension)


def unit_imperfection(buckling: Buckling) -> np.ndarray:
    """The lowest mode, moving the material by 1 at most, and in the way that the load leans."""
    return _leaning_mode(buckling, buckling.governing_case, 0)


def imperfections_to_try(buckling: Buckling) -> Iterator[Imperfection]:
    """The modes that nearly coincide with the lowest, and their sum, each with both signs."""
    model, solid = buckling.statics.discretization.model, in_material(buckling.statics)
    ranked = sorted(
        (factor, index, column)
        for index, modes in enumerate(buckling.by_case)
        for column, factor in enumerate(modes.factors)
        if factor <= (1 + _NEARLY_COINCIDENT) * buckling.lowest_factor
    )[:_MOST_MODES]
    for index in dict.fromkeys(index for _, index, _ in ranked):
        shapes: dict[tuple[int, ...], np.ndarray] = {
            (column + 1,): _leaning_mode(buckling, index, column)
            for _, load_case, column in ranked
            if load_case == index
        }
        if len(shapes) > 1:
            both = np.sum(list(shapes.values()), axis=0)
            shapes[sum(shapes, ())] = both / largest_movement(both * solid, model.dimension)
        for (numbers, shape), sign in product(shapes.items(), (1, -1)):
            yield Imperfection(index, numbers, sign, sign * shape)


def _leaning_mode(buckling: Buckling, index: int, column: int) -> np.ndarray:
    statics = buckling.statics
    model, solid = statics.discretization.model, in_material(statics)
    mode, u = buckling.by_case[index].vectors[:, column], statics.load_cases[index].displacement
    mode = mode / largest_movement(mode * solid, model.dimension)
    leaning = global_sum(mode * u * solid) / np.sqrt(
        global_sum((mode * solid) ** 2) * global_sum((u * solid) ** 2)
    )
    if abs(leaning) < 1e-3:  # Symmetric: any rule serves that does not depend on the solver.
        leaning = global_sum(mode * solid * model.noise(1, 0)[:, 0])
    return np.asarray(mode * float(np.sign(leaning)))


def largest_movement(u: np.ndarray, dimension: int) -> float:
    return global_max(np.linalg.norm(u.reshape(-1, dimension), axis=1))
