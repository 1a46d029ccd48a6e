"""The figures and verdicts of several runs, side by side."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from bucklex.case.tables.limits import DISPLACEMENT, ESTIMATE
from bucklex.diagnostics.descriptions import Wording
from bucklex.diagnostics.words import verdict
from bucklex.errors import InputError
from bucklex.responses.results.records import OutOfPlane
from bucklex.responses.results.summary import Summary
from bucklex.store import folder
from bucklex.store.records import summary_if_any, verification_if_any

_FIGURES = {  # By its column in a CSV file: what a figure is called, and the kind of its unit.
    "mass": ("Mass", "mass"),
    "volume_fraction": ("Volume fraction", ""),
    "ultimate_factor": ("Ultimate factor", ""),
    "load_factor": ("Load factor", ""),
    "out_of_plane_factor": ("Load factor out of the plane", ""),
    "max_stress": ("Peak stress", "stress"),
    "compliance": ("Compliance", "work"),
    "thinnest_wall": ("Thinnest wall", "length"),
}
_RESPONSE = "responses."


class Outcome(NamedTuple):
    """What a run hands over: its part if it has one, or else its model. Unfinished, it is empty."""

    summary: Summary
    is_feasible: bool
    figures: dict[str, float]

    @classmethod
    def of(cls, path: Path) -> "Outcome":
        if not (summary := summary_if_any(path)):
            raise InputError(f"{path} has no readable {folder.SUMMARY}. Name the folder of a run.")
        if summary.status != "done":
            return cls(summary, False, {})
        judged, tone = summary.judged, verdict(summary, verification_if_any(path)).tone
        folding, part = judged.out_of_plane or OutOfPlane(), summary.part
        figures = {
            "mass": judged.mass,
            "volume_fraction": judged.volume_fraction,
            "ultimate_factor": judged.ultimate.load_factor if judged.ultimate else None,
            "load_factor": min(judged.load_factors, default=None),
            "out_of_plane_factor": min(folding.load_factors, default=None),
            "max_stress": judged.max_stress,
            "compliance": judged.compliance,
            "thinnest_wall": part.thinnest_wall if part else None,
        }
        further = judged.responses.keys() - {ESTIMATE, "mass"}
        figures |= {_RESPONSE + name: judged.responses[name] for name in sorted(further)}
        known = {name: value for name, value in figures.items() if value is not None}
        return cls(summary, summary.feasible and tone != "bad", known)

    @property
    def verdict(self) -> str:
        summary = self.summary
        if summary.status != "done":
            return summary.status
        if self.is_feasible:
            return "feasible" if summary.limits else "no limits"
        missed = ", ".join(limit.key for limit in summary.judged.limits if not limit.met)
        return f"INFEASIBLE: {missed}" if missed else "INFEASIBLE"

    def shown(self, name: str) -> str:
        """A figure with its unit."""
        if name not in self.figures:
            return "-"
        text = Wording(self.summary.units).amount(self.figures[name], label_of(name)[1])
        ultimate = self.summary.judged.ultimate
        is_bound = name == "ultimate_factor" and ultimate and ultimate.is_lower_bound
        return f"at least {text}" if is_bound else text


def figure_names(outcomes: Sequence[Outcome]) -> list[str]:
    """The figures that at least one of the runs has."""
    present = [name for outcome in outcomes for name in outcome.figures]
    return [name for name in dict.fromkeys([*_FIGURES, *present]) if name in present]


def label_of(name: str) -> tuple[str, str]:
    response = name.removeprefix(_RESPONSE)
    kind = "length" if response.startswith(DISPLACEMENT) else response
    return _FIGURES.get(name, (response, kind if kind in ("length", "frequency") else ""))
