"""The density field that is analysed, with the interpolation that turns it into material."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bucklex.case.tables.settings import Design
from bucklex.runtime.parallel import global_max


class Penalties(NamedTuple):
    """The exponents of SIMP."""

    stiffness: float
    stress: float
    cut_cells: bool = False  # The stress also fades in cells that are nearly empty.

    @classmethod
    def of(cls, design: Design) -> "Penalties":
        """The penalties of a design that no stage optimizes."""
        return cls(design.penalty, design.stress_penalty or design.penalty)


NO_GREY = Penalties(1, 1)  # On 0 and 1, every penalty gives the same.


@dataclass(frozen=True, eq=False)
class DensityField:
    """A design. It never changes, so its identity tells if a matrix was assembled for it."""

    density: np.ndarray  # Of the owned cells.
    penalties: Penalties
    fields: Mapping[str, np.ndarray] = field(default_factory=dict)  # The extensions', as solved.
    present: np.ndarray | None = None  # Other cells have no stiffness at all, not even a void's.

    def solid_cells(self) -> np.ndarray:
        return self.density >= 0.5 * global_max(self.density)


def read_only(array: np.ndarray) -> np.ndarray:
    copy = array.copy()
    copy.flags.writeable = False
    return copy
