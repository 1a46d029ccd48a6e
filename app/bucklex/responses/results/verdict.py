"""The one verdict, on what is handed over: a part, a model without one, or an analysed body."""

from collections.abc import Sequence
from math import inf

from bucklex.case.schema import Case
from bucklex.case.tables.limits import OF_THE_PART, ULTIMATE
from bucklex.jsonlike import Json
from bucklex.responses.results.limits import FEASIBILITY_TOLERANCE, Verdict, reported
from bucklex.responses.results.metrics import judgement


def completed(case: Case, metrics: Json, has_links: bool) -> Json:
    """`limits` and `feasible`, with what the optimizer's own limits in those metrics leave out.

    A limit that could not be checked is missed, and `unchecked` has the reason by its key.
    """
    verdicts, unchecked = [], {}
    for verdict in (Verdict(**limit) for limit in metrics["limits"]):
        if verdict.key == "min_load_factor" and (verdict.met or verdict.value):
            lowest, reason = _lowest_factor(verdict, metrics, has_links)
            verdict = _at_least(verdict.key, verdict.limit, lowest)
            if reason and verdict.met:
                verdict, unchecked[verdict.key] = verdict._replace(met=False), reason
        verdicts.append(verdict)
    if needed := case.min_ultimate_factor:
        if ultimate := metrics.get("ultimate"):
            # Unlike the others, it is not met by a part that falls just short.
            value = ultimate["load_factor"]
            verdicts.append(Verdict(ULTIMATE, needed, value, value >= needed))
        else:
            verdicts.append(Verdict(ULTIMATE, needed, None, met=False))
            unchecked[ULTIMATE] = metrics.get("ultimate_unchecked", "ultimate.check is false")
    judged = judgement(verdicts) | ({"unchecked": unchecked} if unchecked else {})
    return judged | {"feasible": judged["feasible"] and metrics["feasible"]}


def with_the_parts(metrics: Json, part: Json) -> Json:
    """For the summary: the model's limits, with those that only a part has, and its verdict."""
    own = [limit for limit in part["limits"] if limit["key"] in OF_THE_PART]
    return {"part": part, "feasible": part["feasible"], "limits": [*metrics["limits"], *own]}


def with_doubts(summary: Json, doubts: Sequence[str]) -> Json:
    """A case with no limit at all has no verdict for them to turn."""
    if not (doubts and summary["limits"]):
        return summary
    return summary | {"feasible": False, "doubts": list(doubts)}


def _at_least(key: str, limit: float, value: float) -> Verdict:
    return Verdict(key, limit, reported(value), value >= limit * (1 - FEASIBILITY_TOLERANCE))


def _lowest_factor(in_plane: Verdict, metrics: Json, has_links: bool) -> tuple[float, str | None]:
    """In the plane and out of it. Also why a lower one may have been missed."""
    plate, ultimate = metrics.get("out_of_plane", {}), metrics.get("ultimate") or {}
    factors = [in_plane.value or inf, *plate.get("load_factors", ())]
    if "collapse" in plate or (has_links and "cause" in ultimate):
        return 0.0, None
    reason = f"out of its plane {plate['unchecked']}" if "unchecked" in plate else None
    if has_links and ultimate:  # Its own modes take rigid bodies and ties in every direction.
        factors, reason = [*factors, ultimate["linear_load_factor"] or inf], None
    if not metrics["certified"] or (plate.get("load_factors") and not plate["certified"]):
        reason = "its load factors are not certified, so a lower one may be missing"
    return min(factors), reason
