"""The parts that a run has tried, how far they miss their limits, and the kinds of next step."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bucklex.case.tables.limits import SURFACE_FRACTION_LIMITS
from bucklex.jsonlike import Json
from bucklex.optimize.row import Row
from bucklex.part.improve.hot_spots import HotSpots


@dataclass
class Attempt:
    """A part that was analysed, and where it came from. All values are JSON."""

    kind: str  # "model", "finishing", "stiffening", "strengthening", "offset" or "filleting".
    part: Json
    row: Row  # The metrics of its density, as the optimizer saw them.
    targets: dict[str, float]  # What that optimizer was asked, by the key of each limit.
    hot_spots: list[HotSpots] = field(default_factory=list)  # Where it was asked for less stress.


class Pass(NamedTuple):
    """More iterations, on finer cells."""

    targets: dict[str, float]
    hot_spots: list[HotSpots]  # Of the parts before it.
    is_long: bool  # Members may come and go. A short pass only moves their edges.
    kind: str = "finishing"

    @property
    def stiffens(self) -> bool:
        """Whether the compliance takes the objective's place."""
        return self.kind != "finishing"


class Offset(NamedTuple):
    volume_fraction: float


class Filleting(NamedTuple):
    """The last part grows where its stress is too high."""

    volume_fraction: float  # That it was built to.


def miss(metrics: Json) -> float:
    """The largest share by which a limit is missed."""
    if "collapse" in metrics:
        return np.inf
    return max(map(_share_missed, missed_limits(metrics)), default=0.0)


def missed_limits(metrics: Json) -> list[Json]:
    """Without those that could not be checked, which no correction changes."""
    unchecked = metrics.get("unchecked", ())
    return [own for own in metrics["limits"] if not (own["met"] or own["key"] in unchecked)]


def _share_missed(verdict: Json) -> float:
    if verdict["key"] in SURFACE_FRACTION_LIMITS:
        return float(verdict["value"] - verdict["limit"])
    return max(abs((verdict["value"] or 0) / verdict["limit"] - 1), 1e-9)
