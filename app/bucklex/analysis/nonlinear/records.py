"""The results of the nonlinear check. Their fields are the keys of verification.json."""

from dataclasses import dataclass
from typing import Literal

type Instability = Literal["none", "limit point", "bifurcation", "collapse"]


@dataclass(frozen=True)
class PathCurve:
    """The load-displacement curve, with an entry for each point from rest on."""

    load_factor: list[float]
    displacement: list[float]  # The largest of the material.
    stable: list[bool]


@dataclass(frozen=True)
class TriedPath:
    """The path of the design with one imperfection."""

    load_case: str
    modes: list[int]  # The imperfection is their sum. They count from 1.
    sign: int  # Positive is the way that the load leans.
    linear_load_factor: float
    load_factor: float  # The highest before the path first turns unstable, or ends.
    instability: Instability
    ended_because: str
    path: PathCurve


@dataclass(frozen=True)
class NonlinearCheck(TriedPath):
    """The worst of the paths that were tried."""

    imperfection: float  # Its size.
    tried: list[TriedPath]
    meets_limit: bool
