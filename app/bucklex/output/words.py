"""What the screen, the pictures and the report all say of a design."""

from typing import Any, Literal, NamedTuple

type Figures = dict[str, Any]


class Sentence(NamedTuple):
    tone: Literal["good", "bad", "open"]
    text: str


def headline(figures: Figures) -> str:
    """Of a summary, or of a row of the history."""
    text = f"volume {figures['volume_fraction']:.4f}, compliance {figures['compliance']:.4g}"
    factors = figures["load_factors"]
    return f"{text}, load factor {factors[0]:.4g}" if factors else text


def verdict(summary: Figures, verification: Figures | None) -> Sentence:
    if summary["status"] == "running":
        return Sentence("open", "The run is still going. Reload the page for its latest state.")
    if summary["status"] != "done":
        event = "failed" if summary["status"] == "failed" else "was interrupted"
        cause = f": {summary['error']}" if "error" in summary else "."
        return Sentence("bad", f"The run {event}{cause}")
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
    return Sentence("good", text)


def seems_cut(verification: Figures) -> bool:
    return (verification["change"]["compliance"] or 0) > 1


def _doubt(verification: Figures) -> str | None:
    if not verification["feasible"]:
        return "Made black and white, it does NOT."
    if seems_cut(verification):
        return "Made black and white, it is less than half as stiff."
    if (path := verification.get("nonlinear")) and not path["meets_limit"]:
        return "With an imperfection, it does NOT reach its load factor."
    return None
