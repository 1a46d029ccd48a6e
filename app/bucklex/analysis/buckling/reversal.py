"""How soon the opposite of each load case would buckle the design."""

import numpy as np

from bucklex.analysis.free_body import FreeBody
from bucklex.analysis.statics import LinearStatics, system_of
from bucklex.discretization.interface import Discretization
from bucklex.solvers.eigen.ritz import lanczos_values
from bucklex.solvers.pencil import Pencil

_STEPS = 14


def reversed_factor(statics: LinearStatics, name: str) -> float:
    """An upper bound on the factor of the reversed load, without the preload. It may be inf."""
    families = [statics.discretization, *statics.discretization.antisymmetric_variants]
    return min(_of_family(family, statics, name) for family in families)


def _of_family(discretization: Discretization, statics: LinearStatics, name: str) -> float:
    stiffness, solver = system_of(discretization, statics.design)
    u = statics.by_loading[name].displacement
    geometric = discretization.geometric_stiffness(name).operator(statics.design, u)
    if discretization.model.floating:
        FreeBody(discretization, statics.design).project(geometric)
    pencil = Pencil(
        stiffness, geometric, solver.precondition, discretization.model.noise, discretization.clock
    )
    least = lanczos_values(pencil, _STEPS, reverse=True).min(initial=0)
    return float(-1 / least) if least < 0 else np.inf
