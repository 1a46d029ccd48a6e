"""What the screen, the pictures and the report all say of a design and its part."""

from math import inf
from typing import Literal, NamedTuple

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
    """That of the part, where there is one."""
    in_plane = _of_run(summary, verification)
    if not (doubt := doubt_of_the_sheet(summary.get("part") or summary)):
        return in_plane
    text = in_plane.text.replace("meets every limit", "meets every limit in its plane")
    return Sentence("bad" if in_plane.tone == "bad" else doubt.tone, f"{text} {doubt.text}")


def doubt_of_the_sheet(metrics: Json) -> Sentence | None:
    """Unless it is known to buckle sooner in its plane than out of it."""
    found = metrics.get("out_of_plane") or {"load_factors": []}
    if "unchecked" in found:
        return Sentence("open", f"Buckling out of its plane is UNCHECKED: {found['unchecked']}.")
    if "collapse" in found:
        return Sentence("bad", f"The sheet FOLDS: {found['collapse']}.")
    factor = min(found["load_factors"], default=inf)
    if factor >= min(metrics["load_factors"], default=inf):
        return None
    text = f"Out of its plane, the sheet buckles at a factor of {factor:.4g}"
    limits = [limit["limit"] for limit in metrics["limits"] if limit["key"] == "min_load_factor"]
    if factor >= (needed := min(limits, default=1)):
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
    ending = "converged" if summary["converged"] else "stopped at its iteration limit"
    if not summary["feasible"]:
        return Sentence("bad", f"The run {ending}, and the design is INFEASIBLE.")
    text = f"The run {ending}, and the design meets every limit."
    if doubt := verification and _doubt(verification):
        return Sentence("bad", f"{text} {doubt}")
    if reason := summary.get("part_unchecked"):
        return Sentence("open", f"{text} Its part is UNCHECKED: {reason}.")
    return Sentence("good", text)


def _so_far(summary: Json) -> str:
    if part := summary.get("part"):
        found = "meets every limit." if part["feasible"] else f"is INFEASIBLE: {part['cause']}"
        return f" Its best part so far {found}"
    return " These figures are its model's: no part has been checked." * bool(summary["limits"])


def cause_of_failure(part: Json) -> str:
    if "collapse" in part:
        return f"it does not carry its load: {part['collapse']}"
    causes = []
    for limit in (limit for limit in part["limits"] if not limit["met"]):
        cause = f"{limit['key']} is {limit['limit']:g}, and it has "
        cause += "no material there" if limit["value"] is None else f"{limit['value']:.5g}"
        if limit["key"] == "min_load_factor" and (mode := part.get("lowest_mode")):
            how = "a member buckles" if mode["local"] else "it buckles as a whole, most"
            cause += f", as {how} near {place_of(mode['at'])}"
        elif limit["key"] == "max_stress":
            cause += place_of_the_peak(part)
        causes.append(cause)
    return "; ".join(causes)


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
    text = f"The part meets every limit: {with_responses(part)}."
    if doubt := verification and _doubt_of_path(verification):
        return Sentence("bad", f"{text} {doubt}")
    if not summary["feasible"]:
        return Sentence("open", f"{text} The density that it was made from does not.")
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


def place_of_the_peak(metrics: Json) -> str:
    """To follow the stress. It is empty for that of a cell."""
    if "max_stress_at" not in metrics:
        return ""
    kind = metrics.get("max_stress_singular")
    return f", at {place_of(metrics['max_stress_at'])}" + f" ({kind}: singular)" * bool(kind)


def place_of(point: list[float]) -> str:
    size = max(map(abs, point))
    return f"({', '.join(f'{x * (abs(x) > 1e-9 * size):z.4g}' for x in point)})"
