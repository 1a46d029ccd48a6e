"""The parts that a run has tried, how far they miss their limits, and the kinds of next step."""

from dataclasses import dataclass, field
from math import inf
from typing import Literal, NamedTuple

from bucklex.case.tables.limits import SURFACE_FRACTION_LIMITS
from bucklex.optimize.progress import Row
from bucklex.part.improve.hot_spots import HotSpots
from bucklex.responses.results.records import Metrics, PartMetrics, Verdict

type PassKind = Literal["finishing", "stiffening", "strengthening"]


@dataclass(frozen=True)
class Attempt:
    """A part that was analysed, and where it came from."""

    kind: PassKind | Literal["model", "offset", "filleting"]
    part: PartMetrics
    volume_asked: float  # The fraction that it was built to.
    row: Row  # The metrics of its density, as the optimizer saw them.
    targets: dict[str, float]  # What that optimizer was asked, by the key of each limit.
    hot_spots: list[HotSpots] = field(default_factory=list)  # Where it was asked for less stress.
    stress_peaks: HotSpots = field(default_factory=list)  # Where the part's stress is too high.
    is_hot_where_pinned: bool = False


class Pass(NamedTuple):
    """More iterations, on finer cells."""

    targets: dict[str, float]
    hot_spots: list[HotSpots]  # Of the parts before it.
    is_long: bool  # Members may come and go. A short pass only moves their edges.
    kind: PassKind = "finishing"

    @property
    def stiffens(self) -> bool:
        """Whether the compliance replaces the objective."""
        return self.kind != "finishing"


class Offset(NamedTuple):
    volume_fraction: float


class Filleting(NamedTuple):
    """The last part grows where its stress is too high."""

    volume_fraction: float  # That it was built to.


def miss(metrics: Metrics) -> float:
    """The largest fraction by which a limit is missed."""
    if metrics.collapse:
        return inf
    return max(map(_fraction_missed, missed_limits(metrics)), default=0.0)


def missed_limits(metrics: Metrics) -> list[Verdict]:
    """The missed limits, but for those that could not be checked, which no correction changes."""
    return [v for v in metrics.limits if not (v.met or v.key in metrics.unchecked)]


def _fraction_missed(verdict: Verdict) -> float:
    if verdict.key in SURFACE_FRACTION_LIMITS:
        return (verdict.value or 0) - verdict.limit
    return max(abs((verdict.value or 0) / verdict.limit - 1), 1e-9)
