"""Refuses a case that is too large, before it takes the time or the memory."""

import math
from typing import NamedTuple

import numpy as np

from bucklex.case.schema import MAX_CELLS
from bucklex.errors import InputError

_BYTES_PER_RANK = 2.5e8  # Python and the libraries.


class Room(NamedTuple):
    """What the job has, and what the case asks of each node of its mesh."""

    memory: float
    ranks: int
    quadratic: bool
    modes: int

    def estimate(self, nodes: float, extent: np.ndarray) -> float:
        """Peak bytes, for that many corner nodes spread over a box of that extent."""
        dimension = len(extent)
        nodes *= 2**dimension if self.quadratic else 1
        # Nested dissection fills in by the size of the cuts across the shortest directions.
        across = np.sort(extent)[:-1] * (nodes / np.prod(extent)) ** (1 / dimension)
        if dimension == 2:
            fill = 13 * math.log2(2 + across[0])
        else:
            fill = 60 + 6 * math.sqrt(across[0] * across[1]) * math.log2(2 + across[0])
        matrices = 12 * 3**dimension * dimension * (8 if self.modes else 3)
        factors = 11 * fill * (2.5 if self.modes else 1)
        per_unknown = matrices + factors + 64 * (self.modes + 4)
        return float(_BYTES_PER_RANK * self.ranks + nodes * dimension * per_unknown)

    def require(self, cells: float, nodes: float, extent: np.ndarray) -> None:
        needed = self.estimate(nodes, extent)
        estimate = f"{cells:,.0f} cells would need about {needed / 1e9:,.1f} GB"
        if cells > MAX_CELLS:
            raise InputError(f"mesh: {estimate}, and the limit is {MAX_CELLS:,} cells. Use fewer.")
        if needed > self.memory:
            raise InputError(
                f"mesh: {estimate}, and there is {self.memory / 1e9:,.1f} GB of memory. "
                "Use fewer cells or fewer buckling.modes, or more machines."
            )
