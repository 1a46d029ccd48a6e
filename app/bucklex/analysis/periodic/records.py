"""What a run reports of Bloch waves. The fields are keys of the summary."""

from dataclasses import dataclass, field
from typing import Literal


@dataclass(frozen=True)
class Wave:
    """A wave that was examined: its phases from one unit cell to the next, and its lowest bands."""

    wave: list[float]
    load_factors: list[float]

    @property
    def lowest(self) -> float:
        """The lowest load factor, which is infinite if the wave does not buckle."""
        return min(self.load_factors, default=float("inf"))


@dataclass(frozen=True, kw_only=True)
class Bloch:
    """The weakest of the `waves` that were examined. It is None if none of them buckles."""

    load_factor: float | None = None
    wave: list[float] | None = None
    long_wave: bool = False
    certified: bool = False
    seconds_per_wave: float | None = None
    waves: list[Wave] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class LocalBuckling:
    """The worst-stressed unit cell of a structure. It is None if none of them buckles."""

    load_factor: float | None = None
    place: list[float] | None = None
    stress: list[float] | None = None
    wave: list[float] | None = None
    lower_bound: float | None = None  # No unit cell buckles below it, examined or not.
    governs: Literal["local", "global"] = "global"
