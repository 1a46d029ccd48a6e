"""How soon the opposite of each load case would buckle the design."""

import numpy as np

from bucklex.analysis.inertia_relief import FreeBody
from bucklex.analysis.statics import LinearStatics, system_of
from bucklex.solvers.eigen.ritz import lanczos_values
from bucklex.solvers.pencil import Pencil

_STEPS = 14


def reversed_factor(statics: LinearStatics, name: str) -> float:
    """An upper bound on the factor of the reversed load, without the preload. It may be inf."""
    design, u, least = statics.design, statics.by_loading[name].displacement, 0.0
    for family in [statics.discretization, *statics.discretization.antisymmetric_variants]:
        stiffness, solver = system_of(family, design)
        geometric = family.geometric_stiffness(name).operator(design, u)
        if family.model.floating:
            FreeBody(family, design).project(geometric)
        pencil = Pencil(stiffness, geometric, solver.precondition, family.model.noise, family.clock)
        least = lanczos_values(pencil, _STEPS, reverse=True).min(initial=least)
    return float(-1 / least) if least < 0 else np.inf
