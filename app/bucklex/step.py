"""What the callback of `bucklex.run` is given."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import numpy as np


@dataclass(frozen=True, eq=False)
class Step:
    """The design of one iteration. Under MPI, every rank has all of it."""

    stage: int
    iteration: int
    """Counted from 1 in each stage, as in the history."""
    density: np.ndarray = field(repr=False)
    """Indexed like `Result.density`."""
    volume_fraction: float
    compliance: float
    load_factors: list[float]
    """Empty if the stage has no use for them, or if nothing buckles."""
    objective: float
    feasible: bool


type Callback = Callable[[Step], object]
