"""Warnings of what linear buckling does not show: yield, folding, and a reversed load."""

import logging
from math import inf

from bucklex.case.combinations import has_preload
from bucklex.case.schema import Case
from bucklex.diagnostics.descriptions import Wording, location_of
from bucklex.diagnostics.words import doubt_of_the_sheet
from bucklex.model.singular import INNER_CORNER
from bucklex.responses.results.records import Metrics

log = logging.getLogger(__name__)


def warn_of_strength(case: Case, metrics: Metrics) -> None:
    """The metrics are those of the part, if there is one."""
    if case.material.yield_stress:
        _warn_of_yield(case, metrics, case.material.yield_stress)
    for name, factor in metrics.reversed_load_factors.items():
        log.warning(
            "If %s were reversed, it would buckle far sooner, at a factor of %.3g or less. "
            "Check its sign. If it can act both ways, add the opposite as a load case.",
            f"the load case {name!r}" if len(case.load_cases) > 1 else "the load",
            factor,
        )


def warn_of_the_sheet(metrics: Metrics) -> None:
    if doubt := doubt_of_the_sheet(metrics):
        log.warning(
            "%s If something else holds the sheet flat, set buckling.out_of_plane = false.",
            doubt.text,
        )


def warn_of_a_singular_peak(metrics: Metrics, units: str | None) -> None:
    """A peak at a support or a load comes from how the case states those, so it is only noted."""
    if not ((kind := metrics.max_stress_singular) and metrics.max_stress_at):
        return
    text = f"The peak stress, at {location_of(metrics.max_stress_at)}, is singular ({kind}): it "
    text += "grows without bound as the cells shrink."
    if regular := metrics.max_regular_stress:
        text += f" Away from such places it is {Wording(units).amount(regular, 'stress')}."
    if kind == INNER_CORNER:
        log.warning("%s Round the corner.", text)
    else:
        log.info("%s", text)


def _warn_of_yield(case: Case, metrics: Metrics, yield_stress: float) -> None:
    words, peak = Wording(case.units), metrics.max_stress or 0
    if peak > yield_stress:
        log.warning(
            "The peak stress, %s, is above the yield stress of %s. Lower the load, or limit it "
            "with optimize.max_stress.",
            words.amount(peak, "stress"),
            words.amount(yield_stress, "stress"),
        )
    if (stress := metrics.buckling_stress or 0) <= yield_stress:
        return
    yields_at = metrics.lowest_factor * yield_stress / stress
    needed = case.optimize[-1].min_load_factor if case.optimize else None
    is_harmless = yields_at >= (needed or inf)
    scales = peak and not (has_preload(case) or case.nonlinear)
    log.log(
        logging.INFO if is_harmless else logging.WARNING,
        "It yields first, and does not reach its load factor of %.4g. The members that would "
        "buckle reach the yield stress of %s at about %.3g times the load%s.%s",
        metrics.lowest_factor,
        words.amount(yield_stress, "stress"),
        yields_at,
        ", which is still above min_load_factor" if is_harmless else "",
        f" The peak stress reaches it at {yield_stress / peak:.3g} times the load."
        if scales
        else "",
    )
