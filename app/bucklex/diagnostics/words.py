"""What the screen, the pictures and the report all say of a design and its part."""

from decimal import ROUND_DOWN, Context
from math import inf
from typing import Literal, NamedTuple

from bucklex.case.tables.limits import SURFACE_FRACTION_LIMITS, ULTIMATE
from bucklex.diagnostics.descriptions import Wording
from bucklex.jsonlike import Json


class Sentence(NamedTuple):
    tone: Literal["good", "bad", "open"]
    text: str


def headline(metrics: Json) -> str:
    """Of a summary, of its part, or of a row of the history."""
    text = f"volume {metrics['volume_fraction']:.4f}, compliance {metrics['compliance']:.4g}"
    factors = metrics["load_factors"]
    return f"{text}, load factor {factors[0]:.4g}" if factors else text


def with_responses(metrics: Json) -> str:
    """The headline, with the stress and the further responses."""
    others = {"stress": metrics["max_stress"]} | metrics["responses"]
    listed = (f", {name} {value:.4g}" for name, value in others.items() if value is not None)
    return headline(metrics) + "".join(listed)


def verdict(summary: Json, verification: Json | None) -> Sentence:
    """Of the part, if there is one: whether it holds, what it weighs and what it carries."""
    if verification and verification.get("part") and summary["status"] == "done":
        summary = summary | {"part": verification["part"]}  # It is the later check.
    tone, text = _of_run(summary, verification)
    if summary["status"] != "done":
        return Sentence(tone, text)
    judged, words = summary.get("part") or summary, Wording(summary.get("units"))
    sentences = [text, _strength(judged, words)]
    if doubt := doubt_of_the_sheet(judged):
        sentences.append(doubt.text)
        tone = tone if tone == "bad" or judged.get("ultimate") else doubt.tone
    if words.unit("force") and not judged.keys() & {"ultimate", "bloch"}:
        sentences.append("Its ultimate load is UNCHECKED: verify the run, or run it again.")
        tone = "bad"
    if summary["iterations"]:
        ending = "converged" if summary["converged"] else "stopped at its iteration limit"
        sentences.append(f"The optimizer {ending}.")
    return Sentence(tone, " ".join(filter(None, sentences)))


def _strength(metrics: Json, words: Wording) -> str:
    mass = f"weighs {words.amount(metrics['mass'], 'mass')}" if "mass" in metrics else ""
    if not (found := metrics.get("ultimate")):
        return f"It {mass}." * bool(mass and words.unit("mass"))
    factor = found["load_factor"]
    text = "carries at least " if found["is_lower_bound"] else "carries "
    if found.get("force") and words.unit("force"):
        text += f"{words.amount(found['force'], 'force')}, which is "
    text += f"{_rounded_down(factor)} times its load"
    text += f" “{found['load_case']}”" * (len(metrics.get("cases", ())) > 1)
    text = f"It {' and '.join(filter(None, [mass, text]))}."
    if found["fails_by"]:
        text += f" Then {_failure(found, words)}."
    elif any(limit["key"] == ULTIMATE and not limit["met"] for limit in metrics["limits"]):
        text += " No more could be shown."
    if (first := found["first_yield"]) is not None and first < 1 <= factor:
        text += f" Its surface yields from {_rounded_down(first)} times its load on."
    return text


def _rounded_down(factor: float) -> str:
    """So that 0.9996 does not read as 1."""
    return f"{Context(prec=3, rounding=ROUND_DOWN).create_decimal(f'{factor:.12g}').normalize():f}"


def _failure(ultimate: Json, words: Wording) -> str:
    if "cause" in ultimate:
        return str(ultimate["cause"])
    how = {"buckling": "buckles", "yield": "yields through", "strain": "breaks"}
    text = f"it {how[ultimate['fails_by']]}"
    text += " out of its plane" * (ultimate["fails_by"] == "buckling" and ultimate["out_of_plane"])
    return f"{text} near {location_of(ultimate['at'])} {words.unit('length')}".strip()


def doubt_of_the_sheet(metrics: Json) -> Sentence | None:
    """Unless it is known to buckle sooner in its plane than out of it."""
    found = metrics.get("out_of_plane") or {"load_factors": []}
    if "unchecked" in found and not metrics.get("ultimate"):
        return Sentence("open", f"Buckling out of its plane is UNCHECKED: {found['unchecked']}.")
    if "collapse" in found:
        return Sentence("bad", f"The sheet FOLDS: {found['collapse']}.")
    factor = min(found["load_factors"], default=inf)
    if factor >= min(metrics["load_factors"], default=inf):
        return None
    text = f"Out of its plane, the sheet buckles at a factor of {factor:.4g}"
    limits = [limit["limit"] for limit in metrics["limits"] if limit["key"] == "min_load_factor"]
    if factor >= (needed := min(limits, default=1)) or (metrics.get("ultimate") and not limits):
        return Sentence("open", f"{text}.")
    missed = f"meet min_load_factor = {needed:g}" if limits else "carry its load"
    return Sentence("bad", f"{text}, so it does NOT {missed}.")


def _of_run(summary: Json, verification: Json | None) -> Sentence:
    if summary["status"] == "running":
        text = "The run is still going. Reload the page for its latest state."
        return Sentence("open", text + _so_far(summary))
    if summary["status"] != "done":
        event = "failed" if summary["status"] == "failed" else "was interrupted"
        cause = f": {summary['error']}" if "error" in summary else "."
        return Sentence("bad", f"The run {event}{cause}{_so_far(summary)}")
    if summary.get("part"):
        return _of_part(summary, verification)
    if verification and "collapse" in verification:
        return Sentence("bad", f"Made black and white, {verification['collapse']}")
    if not summary["limits"]:
        return Sentence("open", "The analysis is done. It has no limits to meet.")
    subject = "The design" if summary["iterations"] else "The body"
    if reason := summary.get("part_unchecked"):
        return Sentence("bad", f"{subject} is INFEASIBLE. Its part is UNCHECKED: {reason}.")
    if cause := cause_of_failure(summary):
        return Sentence("bad", f"{subject} is INFEASIBLE: {cause}.")
    if not summary["feasible"]:
        return _in_doubt(subject, summary)
    text = f"{subject} meets every limit."
    if doubt := verification and _doubt(verification):
        return Sentence("bad", f"{text} {doubt}")
    return Sentence("good", text)


def _in_doubt(subject: str, summary: Json) -> Sentence:
    doubts = " ".join(summary.get("doubts", ()))
    return Sentence(
        "bad",
        f"{subject} is INFEASIBLE{', as its figures are in doubt: ' if doubts else '.'}{doubts}",
    )


def _so_far(summary: Json) -> str:
    if part := summary.get("part"):
        found = "meets every limit." if part["feasible"] else f"is INFEASIBLE: {part['cause']}"
        return f" Its best part so far {found}"
    return " These figures are its model's: no part has been checked." * bool(summary["limits"])


def cause_of_failure(metrics: Json) -> str:
    """Of a part, or of a summary that has none. It is empty if every limit is met."""
    if "collapse" in metrics:
        return f"it does not carry its load: {metrics['collapse']}"
    missed = (limit for limit in metrics["limits"] if not limit["met"])
    return "; ".join(_cause(limit, metrics) for limit in missed)


def _cause(limit: Json, metrics: Json) -> str:
    key, asked, value = limit["key"], limit["limit"], limit["value"]
    if reason := metrics.get("unchecked", {}).get(key):
        return f"{'its ultimate load' if key == ULTIMATE else key} is UNCHECKED, as {reason}"
    if key in SURFACE_FRACTION_LIMITS:
        return f"{value:.1%} of its surface breaks the {key} rule"
    if key == ULTIMATE:
        needed = "its load" if asked == 1 else f"{asked:g} times its load, as {key} asks"
        return f"it does NOT carry {needed}"
    cause = f"{key} is {asked:g}, and it has "
    cause += "no material there" if value is None else f"{value:.5g}"
    if key == "min_load_factor" and value in metrics.get("out_of_plane", {}).get(
        "load_factors", ()
    ):
        return f"{cause} out of its plane"
    if key == "min_load_factor" and (mode := metrics.get("lowest_mode")):
        how = "a member buckles" if mode["local"] else "it buckles as a whole, most"
        return f"{cause}, as {how} near {location_of(mode['at'])}"
    return cause + (location_of_the_peak(metrics) if key == "max_stress" else "")


def manufacture(part: Json) -> str:
    """What a part's summary says of its rule and its cavities. It may be empty."""
    sentences = [
        f"{part[rule]['broken_share']:.1%} of its surface breaks the {rule} rule."
        for rule in ("overhang", "draw")
        if rule in part
    ]
    if count := part.get("cavities"):
        cavities = "a closed cavity" if count == 1 else f"{count} closed cavities"
        sentences.append(f"It has {cavities}, which would trap powder or resin.")
    return " ".join(sentences)


def seems_cut(verification: Json) -> bool:
    return (verification["change"]["compliance"] or 0) > 1


def _of_part(summary: Json, verification: Json | None) -> Sentence:
    part = summary["part"]
    if not part["feasible"]:
        return Sentence("bad", f"The part is INFEASIBLE: {part['cause']}")
    if "doubts" in summary:
        return _in_doubt("The part", summary)
    text = "The part meets every limit"
    text += "." if summary.get("units") else f": {with_responses(part)}."
    if doubt := verification and _doubt_of_path(verification):
        return Sentence("bad", f"{text} {doubt}")
    return Sentence("good", text)


def _doubt(verification: Json) -> str | None:
    if not verification["feasible"]:
        return "Made black and white, it does NOT."
    if seems_cut(verification):
        return "Made black and white, it is less than half as stiff."
    return _doubt_of_path(verification)


def _doubt_of_path(verification: Json) -> str | None:
    if (path := verification.get("nonlinear")) and not path["meets_limit"]:
        return "With an imperfection, it does NOT reach its load factor."
    return None


def location_of_the_peak(metrics: Json) -> str:
    """To follow the stress. It is empty for that of a cell."""
    if "max_stress_at" not in metrics:
        return ""
    kind = metrics.get("max_stress_singular")
    return f", at {location_of(metrics['max_stress_at'])}" + f" ({kind}: singular)" * bool(kind)


def location_of(point: list[float]) -> str:
    size = max(map(abs, point))
    return f"({', '.join(f'{x * (abs(x) > 1e-9 * size):z.4g}' for x in point)})"
