"""What the callback of `bucklex.run` is given."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import numpy as np


@dataclass(frozen=True, eq=False)
class Step:
    """The design of one iteration, as a callback gets it. Under MPI, every rank has all of it."""

    stage: int
    """The number of the stage, counted from 1."""
    iteration: int
    """The number of the iteration, counted from 1 in each stage."""
    density: np.ndarray = field(repr=False)
    """The physical density, indexed like `Result.density`."""
    volume_fraction: float
    """The fraction of the domain that has material."""
    compliance: float
    """The load times the displacement, summed over the load cases."""
    load_factors: list[float]
    """The buckling load factors. It is empty if the stage needs none, or if nothing buckles."""
    objective: float
    """The value of the stage's objective, as in `history.csv`."""
    feasible: bool
    """Whether this design meets the stage's limits."""


type Callback = Callable[[Step], object]
