"""The one verdict, on what is handed over: a part, a model without one, or an analysed body."""

from collections.abc import Sequence
from dataclasses import replace
from math import inf

from bucklex.analysis.periodic.records import LocalBuckling
from bucklex.case.schema import Case
from bucklex.case.tables.limits import ULTIMATE
from bucklex.responses.results.limits import FEASIBILITY_TOLERANCE, reported
from bucklex.responses.results.records import Metrics, OutOfPlane, Verdict


def judged[M: Metrics](
    metrics: M, verdicts: Sequence[Verdict], local: LocalBuckling | None = None
) -> M:
    """Adds those verdicts. In a cellular material, min_load_factor holds for single cells too."""
    weakest = (local.load_factor if local else None) or inf
    limits = [
        _at_least(verdict, weakest)
        if verdict.key == "min_load_factor" and weakest < (verdict.value or inf)
        else verdict
        for verdict in verdicts
    ]
    return replace(metrics, limits=limits, feasible=all(verdict.met for verdict in limits))


def completed[M: Metrics](
    metrics: M, case: Case, has_links: bool, why_no_ultimate: str = "ultimate.check is false"
) -> M:
    """Judges what the optimizer's limits leave out: the ultimate load, and a sheet's folding.

    A limit that could not be checked is missed, and `unchecked` has the reason by its key.
    """
    verdicts, unchecked = [], {}
    for verdict in metrics.limits:
        if verdict.key == "min_load_factor" and (verdict.met or verdict.value):
            lowest, reason = _lowest_factor(verdict, metrics, has_links)
            verdict = _at_least(verdict, lowest)
            if reason and verdict.met:
                verdict, unchecked[verdict.key] = replace(verdict, met=False), reason
        verdicts.append(verdict)
    if needed := case.min_ultimate_factor:
        if metrics.ultimate:
            # Unlike the others, it is not met by a part that falls just short.
            value = metrics.ultimate.load_factor
            verdicts.append(Verdict(ULTIMATE, needed, value, value >= needed))
        else:
            verdicts.append(Verdict(ULTIMATE, needed, None, met=False))
            unchecked[ULTIMATE] = metrics.ultimate_unchecked or why_no_ultimate
    feasible = metrics.feasible and all(verdict.met for verdict in verdicts)
    return replace(metrics, limits=verdicts, feasible=feasible, unchecked=unchecked)


def _at_least(verdict: Verdict, value: float) -> Verdict:
    met = value >= verdict.limit * (1 - FEASIBILITY_TOLERANCE)
    return replace(verdict, value=reported(value), met=met)


def _lowest_factor(
    in_plane: Verdict, metrics: Metrics, has_links: bool
) -> tuple[float, str | None]:
    """The lowest factor in the plane and out of it, and why a lower one may have been missed."""
    plate, ultimate = metrics.out_of_plane or OutOfPlane(), metrics.ultimate
    factors = [in_plane.value or inf, *plate.load_factors]
    if plate.collapse or (has_links and ultimate and ultimate.cause):
        return 0.0, None
    reason = f"out of its plane {plate.unchecked}" if plate.unchecked else None
    if has_links and ultimate:  # Its modes take rigid bodies and ties in every direction.
        factors, reason = [*factors, ultimate.linear_load_factor or inf], None
    if not metrics.certified or (plate.load_factors and not plate.certified):
        reason = "its load factors are not certified, so a lower one may be missing"
    return min(factors), reason
