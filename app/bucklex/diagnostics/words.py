"""What the screen, the pictures and the report all say of a design and its part."""

from dataclasses import replace
from decimal import ROUND_DOWN, Context
from typing import Literal, NamedTuple

from bucklex.case.tables.limits import SURFACE_FRACTION_LIMITS, ULTIMATE
from bucklex.diagnostics.descriptions import Wording, location_of
from bucklex.responses.results.records import Metrics, OutOfPlane, PartMetrics, Ultimate, Verdict
from bucklex.responses.results.summary import Summary, Verification


class Sentence(NamedTuple):
    tone: Literal["good", "bad", "open"]
    text: str


def headline(metrics: Metrics) -> str:
    text = f"volume {metrics.volume_fraction:.4f}, compliance {metrics.compliance:.4g}"
    return f"{text}, load factor {metrics.lowest_factor:.4g}" if metrics.load_factors else text


def with_responses(metrics: Metrics) -> str:
    """The headline, with the stress and the further responses."""
    others = {"stress": metrics.max_stress, **metrics.responses}
    listed = (f", {name} {value:.4g}" for name, value in others.items() if value is not None)
    return headline(metrics) + "".join(listed)


def verdict(summary: Summary, verification: Verification | None = None) -> Sentence:
    """Says whether what is handed over holds, what it weighs and what it carries."""
    if summary.status != "done":
        return _of_unfinished_run(summary)
    if verification and verification.part:  # It is the later check.
        summary = replace(summary, part=verification.part)
    judged = summary.judged
    tone, text = _of_limits(summary, verification)
    sentences = [text, _strength(judged, Wording(summary.units))]
    if doubt := doubt_of_the_sheet(judged):
        sentences.append(doubt.text)
        tone = tone if tone == "bad" or judged.ultimate else doubt.tone
    if (reason := judged.unchecked.get(ULTIMATE)) and not judged.verdict_on(ULTIMATE):
        sentences.append(f"Its ultimate load is UNCHECKED, as {reason}.")
        tone = "bad"
    if summary.iterations:
        ending = "converged" if summary.converged else "stopped at its iteration limit"
        sentences.append(f"The optimizer {ending}.")
    return Sentence(tone, " ".join(filter(None, sentences)))


def _of_unfinished_run(summary: Summary) -> Sentence:
    so_far = ""
    if part := summary.part:
        found = "meets every limit." if part.feasible else f"is INFEASIBLE: {part.cause}"
        so_far = f" Its best part so far {found}"
    elif summary.limits:
        so_far = " These figures are its model's: no part has been checked."
    if summary.status == "running":
        text = "The run is still going. Reload the page for its latest state."
        return Sentence("open", text + so_far)
    event = "failed" if summary.status == "failed" else "was interrupted"
    cause = f": {summary.error}" if summary.error else "."
    return Sentence("bad", f"The run {event}{cause}{so_far}")


def _of_limits(summary: Summary, verification: Verification | None) -> Sentence:
    part = summary.part
    subject = "The part" if part else "The design" if summary.iterations else "The body"
    if part and not part.feasible:
        return Sentence("bad", f"The part is INFEASIBLE: {part.cause}")
    if not part:
        if verification and verification.collapse:
            return Sentence("bad", f"Made black and white, {verification.collapse}")
        if not summary.limits:
            return Sentence("open", "The analysis is done. It has no limits to meet.")
        if reason := summary.part_unchecked:
            return Sentence("bad", f"{subject} is INFEASIBLE. Its part is UNCHECKED: {reason}.")
        if cause := cause_of_failure(summary):
            return Sentence("bad", f"{subject} is INFEASIBLE: {cause}.")
    if doubts := " ".join(summary.doubts):
        return Sentence("bad", f"{subject} is INFEASIBLE, as its figures are in doubt: {doubts}")
    if not summary.judged.feasible:
        return Sentence("bad", f"{subject} is INFEASIBLE.")
    text = f"{subject} meets every limit"
    text += f": {with_responses(part)}." if part and not summary.units else "."
    if verification and (doubt := _doubt(verification, has_part=part is not None)):
        return Sentence("bad", f"{text} {doubt}")
    return Sentence("good", text)


def _doubt(verification: Verification, has_part: bool) -> str | None:
    if not has_part and not verification.feasible:
        return "Made black and white, it does NOT."
    if not has_part and verification.seems_cut:
        return "Made black and white, it is less than half as stiff."
    if verification.nonlinear and not verification.nonlinear.meets_limit:
        return "With an imperfection, it does NOT reach its load factor."
    return None


def _strength(metrics: Metrics, words: Wording) -> str:
    mass = f"weighs {words.amount(metrics.mass, 'mass')}" if metrics.mass is not None else ""
    if not (found := metrics.ultimate):
        return f"It {mass}." if mass and words.unit("mass") else ""
    text = "carries at least " if found.is_lower_bound else "carries "
    if found.force and words.unit("force"):
        text += f"{words.amount(found.force, 'force')}, which is "
    text += f"{rounded_down(found.load_factor)} times its load"
    if len(metrics.cases) > 1:
        text += f" “{found.load_case}”"
    text = f"It {mass} and {text}." if mass else f"It {text}."
    if found.fails_by:
        text += f" Then {found.cause or _failure(found, words)}."
    elif (limit := metrics.verdict_on(ULTIMATE)) and not limit.met:
        text += " No more could be shown."
    if found.first_yield is not None and found.first_yield < 1 <= found.load_factor:
        text += f" Its surface yields from {rounded_down(found.first_yield)} times its load on."
    return text


def rounded_down(factor: float) -> str:
    """Three digits, by which 0.9996 does not read as 1."""
    return f"{Context(prec=3, rounding=ROUND_DOWN).create_decimal(f'{factor:.12g}').normalize():f}"


def _failure(ultimate: Ultimate, words: Wording) -> str:
    buckles = "buckles out of its plane" if ultimate.out_of_plane else "buckles"
    how = {"yield": "yields through", "strain": "breaks"}.get(ultimate.fails_by or "", buckles)
    return f"it {how} near {location_of(ultimate.at or ())} {words.unit('length')}".strip()


def doubt_of_the_sheet(metrics: Metrics) -> Sentence | None:
    """Speaks of a sheet, unless it is known to buckle sooner in its plane than out of it."""
    plate, factor = metrics.out_of_plane or OutOfPlane(), metrics.lowest_out_of_plane
    if plate.unchecked and not metrics.ultimate:
        return Sentence("open", f"Buckling out of its plane is UNCHECKED: {plate.unchecked}.")
    if plate.collapse:
        return Sentence("bad", f"The sheet FOLDS: {plate.collapse}.")
    if factor >= metrics.lowest_factor:
        return None
    text = f"Out of its plane, the sheet buckles at a factor of {factor:.4g}"
    needed = metrics.verdict_on("min_load_factor")
    if needed and factor < needed.limit:
        return Sentence("bad", f"{text}, so it does NOT meet min_load_factor = {needed.limit:g}.")
    if not needed and factor < 1 and not metrics.ultimate:
        return Sentence("bad", f"{text}, so it does NOT carry its load.")
    return Sentence("open", f"{text}.")


def cause_of_failure(metrics: Metrics) -> str:
    """Names each limit that is missed. It is empty if all are met."""
    if metrics.collapse:
        return f"it does not carry its load: {metrics.collapse}"
    return "; ".join(_cause(limit, metrics) for limit in metrics.limits if not limit.met)


def _cause(limit: Verdict, metrics: Metrics) -> str:
    key, asked, value = limit.key, limit.limit, limit.value
    if reason := metrics.unchecked.get(key):
        return f"{'its ultimate load' if key == ULTIMATE else key} is UNCHECKED, as {reason}"
    if key in SURFACE_FRACTION_LIMITS:
        return f"{value:.1%} of its surface breaks the {key} rule"
    if key == ULTIMATE:
        needed = "its load" if asked == 1 else f"{asked:g} times its load, as {key} asks"
        return f"it does NOT carry {needed}"
    cause = f"{key} is {asked:g}, and it has "
    cause += "no material there" if value is None else f"{value:.5g}"
    if key == "min_load_factor" and value == metrics.lowest_out_of_plane:
        return f"{cause} out of its plane"
    mode = metrics.lowest_mode if isinstance(metrics, PartMetrics) else None
    if key == "min_load_factor" and mode:
        how = "a member buckles" if mode.local else "it buckles as a whole, most"
        return f"{cause}, as {how} near {location_of(mode.at)}"
    return cause + (location_of_the_peak(metrics) if key == "max_stress" else "")


def manufacture(part: PartMetrics) -> str:
    """Says how far a part breaks its rule, and whether it has cavities. It may be empty."""
    sentences = [
        f"{rule.broken_share:.1%} of its surface breaks the {key} rule."
        for key, rule in (("overhang", part.overhang), ("draw", part.draw))
        if rule
    ]
    if count := part.cavities:
        cavities = "a closed cavity" if count == 1 else f"{count} closed cavities"
        sentences.append(f"It has {cavities}, which would trap powder or resin.")
    return " ".join(sentences)


def location_of_the_peak(metrics: Metrics) -> str:
    """The words that follow a peak stress. They are empty for the stress of a cell."""
    if not metrics.max_stress_at:
        return ""
    text, kind = f", at {location_of(metrics.max_stress_at)}", metrics.max_stress_singular
    return f"{text} ({kind}: singular)" if kind else text
