"""The parts that a run has tried, the growth that their missed limits call for, and next steps."""

from dataclasses import dataclass, field
from itertools import pairwise
from math import inf
from typing import Literal, NamedTuple

import numpy as np

from bucklex.case.tables.limits import SURFACE_FRACTION_LIMITS, ULTIMATE
from bucklex.optimize.progress import Row
from bucklex.responses.results.records import Metrics, PartMetrics, Ultimate, Verdict

type HotSpots = list[list[float]]  # Of each, its coordinates and its stress over the limit.
type PassKind = Literal["refining", "finishing", "stiffening", "strengthening"]

OF_VOLUME = ("max_volume", "max_mass")
BEYOND_GROWTH = (*OF_VOLUME, *SURFACE_FRACTION_LIMITS)  # Limits that more material cannot meet.
_MARGIN = 1.03


@dataclass(frozen=True)
class Attempt:
    """A part that was analysed, and where it came from."""

    kind: PassKind | Literal["model", "offset"]
    part: PartMetrics
    volume_asked: float  # The fraction that it was built to.
    row: Row  # The metrics of its density, as the optimizer saw them.
    targets: dict[str, float]  # What that optimizer was asked, by the key of each limit.
    hot_spots: list[HotSpots] = field(default_factory=list)  # Where it was asked for less stress.
    stress_peaks: HotSpots = field(default_factory=list)  # Where the part's stress is too high.


class Pass(NamedTuple):
    """More iterations, on finer cells."""

    targets: dict[str, float]
    hot_spots: list[HotSpots]  # Of the parts before it.
    is_long: bool  # Members may come and go. A short pass only moves their edges.
    kind: PassKind = "finishing"
    is_fresh: bool = False  # It starts from a uniform design, as a run does.

    @property
    def stiffens(self) -> bool:
        """Whether the compliance replaces the objective."""
        return self.kind == "stiffening"


class Offset(NamedTuple):
    volume_fraction: float


def miss(metrics: Metrics) -> float:
    """The largest fraction by which a limit is missed."""
    if metrics.collapse:
        return inf
    return max(map(_fraction_missed, missed_limits(metrics)), default=0.0)


def missed_limits(metrics: Metrics) -> list[Verdict]:
    """The missed limits, but for those that could not be checked, which no correction changes."""
    return [v for v in metrics.limits if not (v.met or v.key in metrics.unchecked)]


def missed_keys(metrics: Metrics) -> list[str]:
    return [verdict.key for verdict in missed_limits(metrics)]


def _fraction_missed(verdict: Verdict) -> float:
    if verdict.key in SURFACE_FRACTION_LIMITS:
        return (verdict.value or 0) - verdict.limit
    return max(abs((verdict.value or 0) / verdict.limit - 1), 1e-9)


def shortfall(part: Metrics) -> float:
    """The growth in volume for the limits that the optimizer cannot see, or 1 if none is missed.

    Those are the ultimate load, a sheet's buckling out of its plane, and the size of its members.
    """
    ratios = [1.0]
    for verdict in missed_limits(part):
        if verdict.key in (ULTIMATE, "min_size"):
            exponent = _exponent(part.ultimate) if verdict.key == ULTIMATE else 1.0
            value = max(verdict.value or 0, 1e-3 * verdict.limit)
            ratios.append(_MARGIN * (verdict.limit / value) ** exponent)
        elif verdict.key == "min_load_factor" and part.lowest_out_of_plane < verdict.limit:
            ratios.append(_MARGIN * verdict.limit / part.lowest_out_of_plane)
    return max(ratios)


def _exponent(ultimate: Ultimate | None) -> float:
    """A wider member is stronger in bending too, but not out of a sheet's plane."""
    if not ultimate or ultimate.out_of_plane:
        return 1.0
    return 0.6 if ultimate.fails_by == "buckling" else 0.75


def growth_needed(part: PartMetrics, apart: tuple[str, ...] = ()) -> float | None:
    """The logarithm of the growth in volume that should mend it, or None if none can.

    A load factor grows as the square of the volume, and the rest in proportion.
    """
    missed = [verdict for verdict in missed_limits(part) if verdict.key not in apart]
    if part.collapse or any(v.key in BEYOND_GROWTH or not v.value for v in missed):
        return None
    growths = (
        abs(np.log(abs(v.limit / v.value))) / (2 if v.key == "min_load_factor" else 1)
        for v in missed
        if v.value
    )
    return float(max(growths, default=0))


def efficiency_of_offsets(attempts: list[Attempt]) -> float:
    """The fraction of the expected gain that the outward offsets so far have brought.

    What buckles or breaks may lean on a kept region or a support, which no offset thickens.
    """
    gained = grown = 0.0
    for before, after in pairwise(attempts):
        if after.kind == "offset" and (needed := growth_needed(before.part)):
            left = growth_needed(after.part)
            if left != 0:  # One that sufficed does not show how much it gained.
                gained += needed - (needed if left is None else left)
                grown += np.log(after.volume_asked / before.part.volume_fraction)
    return min(gained / grown, 1) if grown > 0 else 1
