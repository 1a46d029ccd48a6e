"""The limits that even the solid domain misses, so that no design is likely to meet them."""

import logging

import numpy as np

from bucklex.analysis.mode_request import ModeRequest
from bucklex.analysis.solution import Solution, solve_linear
from bucklex.case.combinations import moves_supports
from bucklex.case.tables.limits import RESPONSE_OF_LIMIT
from bucklex.discretization.density import NO_GREY
from bucklex.discretization.interface import Discretization
from bucklex.model.model import Model
from bucklex.responses.results.limits import judge

log = logging.getLogger(__name__)

# Of the other limits, the solid has about the best value, if no load depends on the design.
_UNBOUNDED = (
    "max_volume",
    "max_mass",
    "max_compliance_ratio",
    "min_frequency",
    "at_most",
    "at_least",
)
# Degrees of freedom, for a solve of a few seconds.
_CHEAP = {"plane": 200_000, "shell": 120_000, "solid": 60_000, "grid": 700_000}


def is_cheap(model: Model) -> bool:
    kind = "plane" if model.dimension == 2 else "solid" if model.thickness is None else "shell"
    if model.frame and model.linear_solver == "multigrid":
        kind = "grid"
    return model.dofs <= _CHEAP[kind] and not model.case.periodic


def solve_solid(discretization: Discretization) -> Solution:
    """At small deflection, with one mode."""
    model = discretization.model
    density = model.with_passive_regions(np.ones(len(model.volumes)))
    request = ModeRequest(min(model.case.buckling.modes, 1))
    return solve_linear(discretization, density, NO_GREY, modes=request)


def note_missed_responses(solid: Solution) -> None:
    """For `at_most` and `at_least`, which a lighter design may meet where the solid does not."""
    missed: list[str] = []
    for stage in solid.model.case.optimize:
        own = stage.model_copy(update=dict.fromkeys((*RESPONSE_OF_LIMIT, "max_displacement")))
        for key, limit, value, met in judge(own, solid, 1.0):
            if not met and value is not None and key not in missed:
                missed.append(key)
                log.info(
                    "With %.4g, that misses %s = %g. The limit is within reach only if taking "
                    "material away helps.",
                    *(value, key, limit),
                )


def out_of_reach(solid: Solution) -> dict[str, float]:
    """By the key of each such limit, the solid's own value. Each gets a warning."""
    case, found = solid.model.case, {}
    if moves_supports(case) or case.needs or not all(load.is_on_surface for load in case.load):
        return {}
    for stage in case.optimize:
        bounded = stage.model_copy(update=dict.fromkeys(_UNBOUNDED))
        for key, limit, value, met in judge(bounded, solid, 1.0):
            if not met and value is not None and key not in found:
                found[key] = value
                log.warning(
                    "%s = %g is OUT OF REACH: with all its material, the part has %.4g. Relax the "
                    "limit, lower the load, or give it more room or a stiffer material.",
                    key,
                    limit,
                    value,
                )
    return found
