"""What `bucklex.run` returns."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import numpy as np


@dataclass(frozen=True, eq=False)
class Result:
    """A finished run. Under MPI, every rank has all of it."""

    output: Path
    """The run folder."""
    summary: dict[str, Any]
    """The contents of summary.json."""
    density: np.ndarray
    """Indexed [ix, iy(, iz)] on a box; otherwise by cell, as in result.vtu."""
    history: list[dict[str, Any]]
    """The rows of history.csv."""

    @property
    def load_factors(self) -> list[float]:
        """Positive and ascending; empty when nothing buckles."""
        return self.summary["load_factors"]

    @property
    def volume_fraction(self) -> float:
        return self.summary["volume_fraction"]

    @property
    def compliance(self) -> float:
        return self.summary["compliance"]

    @property
    def feasible(self) -> bool:
        return self.summary["feasible"]

    @property
    def certified(self) -> bool:
        return self.summary["certified"]
