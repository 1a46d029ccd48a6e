"""The imperfect shape of a design, which follows its lowest buckling mode."""

import numpy as np

from bucklex.analysis.buckling.load_factors import Buckling
from bucklex.analysis.statics import LinearStatics
from bucklex.runtime.parallel import global_max, global_sum


def in_material(statics: LinearStatics) -> np.ndarray:
    """Which owned degrees of freedom belong to a cell that is not void."""
    model = statics.discretization.model
    return model.nodes_of(statics.design.solid_cells()).repeat(model.dimension)


def unit_imperfection(buckling: Buckling) -> np.ndarray:
    """The lowest mode, moving the material by 1 at most, and in the way that the load leans."""
    statics, index = buckling.statics, buckling.governing_case
    model, solid = statics.discretization.model, in_material(statics)
    mode, u = buckling.by_case[index].vectors[:, 0], statics.load_cases[index].displacement
    mode = mode / largest_movement(mode * solid, model.dimension)
    leaning = global_sum(mode * u * solid) / np.sqrt(
        global_sum((mode * solid) ** 2) * global_sum((u * solid) ** 2)
    )
    if abs(leaning) < 1e-3:  # Symmetric: any rule serves that does not depend on the solver.
        leaning = global_sum(mode * solid * model.noise(1, 0)[:, 0])
    return np.asarray(mode * float(np.sign(leaning)))


def largest_movement(u: np.ndarray, dimension: int) -> float:
    return global_max(np.linalg.norm(u.reshape(-1, dimension), axis=1))
