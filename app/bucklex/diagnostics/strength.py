"""What linear buckling does not show: yield, and a load that is the wrong way round."""

import logging

import numpy as np

from bucklex.analysis.buckling.reversal import reversed_factor
from bucklex.analysis.not_computed import NOT_COMPUTED
from bucklex.analysis.solution import Solution
from bucklex.case.combinations import has_preload
from bucklex.case.schema import Case
from bucklex.diagnostics.descriptions import Wording
from bucklex.jsonlike import Json
from bucklex.runtime.parallel import global_sum

log = logging.getLogger(__name__)

_FAR_SOONER = 20


def buckling_stress(solution: Solution) -> Json:
    """For the metrics: the stress at the lowest factor, where that mode has its strain energy.

    With a preload, only the growth from there is scaled.
    """
    model, buckling, statics = solution.model, solution.buckling, solution.linear
    if not model.material.yield_stress or buckling is NOT_COMPUTED or not buckling.modes:
        return {}
    case, factor = statics.load_cases[buckling.governing_case], buckling.lowest_factor
    stresses = factor * statics.von_mises[buckling.governing_case]
    if has_preload(model.case) and not any(load.temperature for load in model.case.load):
        u = case.displacement + (factor - 1) * statics.by_loading[case.name].displacement
        stresses = solution.discretization.stress(case.name).von_mises(solution.design, u)
    energies = solution.cell_energies(buckling.modes.vectors[:, 0])
    return {"buckling_stress": global_sum(energies * stresses) / global_sum(energies)}


def warn_of_yield(case: Case, metrics: Json) -> None:
    """`metrics` are those of the part, if there is one."""
    if not (limit := case.material.yield_stress):
        return
    words = Wording(case.units)
    own = words.amount(limit, "stress")
    if (peak := metrics.get("max_stress") or 0) > limit:
        log.warning(
            "The peak stress, %s, is above the yield stress of %s. Lower the load, or limit it "
            "with optimize.max_stress.",
            words.amount(peak, "stress"),
            own,
        )
    if (stress := metrics.get("buckling_stress", 0)) > limit:
        factor = metrics["load_factors"][0]
        needed = case.optimize[-1].min_load_factor if case.optimize else None
        scales = peak and not (has_preload(case) or case.nonlinear)
        is_harmless = bool(factor * limit / stress >= (needed or np.inf))
        log.log(
            logging.INFO if is_harmless else logging.WARNING,
            "It yields first, and does not reach its load factor of %.4g. The members that would "
            "buckle reach the yield stress of %s at about %.3g times the load%s.%s",
            factor,
            own,
            factor * limit / stress,
            ", which is still above min_load_factor" * is_harmless,
            f" The peak stress reaches it at {limit / peak:.3g} times the load." if scales else "",
        )


def reversed_load_factors(solution: Solution) -> Json:
    """For the metrics: the load cases whose opposite buckles it far sooner, with an upper bound."""
    case, buckling = solution.model.case, solution.buckling
    if buckling is NOT_COMPUTED:
        return {}
    needed = case.optimize[-1].min_load_factor if case.optimize else None
    harmless = min(buckling.lowest_factor / _FAR_SOONER, needed or np.inf)
    factors = {name: reversed_factor(solution.linear, name) for name in case.load_cases}
    sooner = {name: factor for name, factor in factors.items() if factor < harmless}
    return {"reversed_load_factors": sooner} if sooner else {}


def warn_of_reversal(case: Case, metrics: Json) -> None:
    for name, factor in metrics.get("reversed_load_factors", {}).items():
        log.warning(
            "If %s were reversed, it would buckle far sooner, at a factor of %.3g or less. "
            "Check its sign. If it can act both ways, add the opposite as a load case.",
            f"the load case {name!r}" if len(case.load_cases) > 1 else "the load",
            factor,
        )
