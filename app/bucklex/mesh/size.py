"""Refuses a case that is too large, before it takes the time or the memory."""

import math
from typing import NamedTuple

import numpy as np

from bucklex.case.tables.settings import MAX_CELLS
from bucklex.errors import InputError

_BYTES_PER_VOXEL = 300
_BYTES_PER_RANK = 2.5e8  # Python and the libraries.
_BYTES_PER_DOF_OF_A_PART = 1.5e4
_LEAST_BYTES_PER_CELL = {2: 4e3, 3: 8e3}  # Of a part or its correction, by dimension.
# Degrees of freedom times fill squared. A cube with 170,000 takes a minute to factorize. For design
# after design, the voxel engine is worth taking from a cube with 35,000.
_MOST_DIRECT_WORK = {False: 3e11, True: 1.2e10}
_MOST_WORK_AGAINST_GAMG = 5e12  # GAMG can stall for good on the slivers of quadratic cells.
_QUICK_DOFS, _QUICK_WORK = 200_000, 2e10


def part_memory(cells: int) -> float:
    """The bytes that a 3D design of so many cells may need to check its part, as the examples do.

    A finer design's part has relatively coarser cells, so its unknowns grow ever more slowly.
    """
    dofs = min(25 * cells, 6e5 * max(1, cells / 1.2e5) ** 0.25)
    return float(_BYTES_PER_RANK + _BYTES_PER_DOF_OF_A_PART * dofs)


def require_room_for_part(key: str, cells: float, dimension: int, memory: float) -> None:
    """Refuses that key of [part], which would give so many cells, if even multigrid cannot fit."""
    if (needed := cells * _LEAST_BYTES_PER_CELL[dimension]) > memory:
        raise InputError(
            f"part.{key}: it would give the part about {cells:.2g} cells, which need over "
            f"{needed / 1e9:.3g} GB, and there is {memory / 1e9:,.1f} GB of memory. Give a "
            f"{'smaller' if key == 'refine' else 'larger'} value, or remove the key."
        )


class MemoryBudget(NamedTuple):
    """What the job has, and what the case asks of each node of its mesh."""

    memory: float
    ranks: int
    quadratic: bool
    modes: int
    linear: str = "auto"
    weight: float = 1  # Its memory, beside that of a plain case.
    matrix_free: bool = False  # Under multigrid.
    iterates: bool = False  # It is an optimization.
    is_shell: bool = False
    is_box: bool = True  # Multigrid then has its grids, whatever the element.

    def for_shells(self) -> "MemoryBudget":
        """The budget of a shell, which has three times a plane mesh's rows, each thrice as long."""
        if self.is_shell:
            return self
        return self._replace(quadratic=True, linear="direct", weight=9 * self.weight, is_shell=True)

    def linear_solver(self, nodes: float, extent: np.ndarray) -> str:
        """Chooses the solver for that many corner nodes, spread over a box of that extent."""
        if self.linear != "auto":
            return self.linear
        fits = self._replace(linear="direct").estimate(nodes, extent) < 0.8 * self.memory
        has_a_rival = self.matrix_free and self.iterates and len(extent) == 3
        most = _MOST_DIRECT_WORK[has_a_rival]
        if self.quadratic and not (self.is_box or self.iterates):
            most = _MOST_WORK_AGAINST_GAMG
        return "direct" if fits and self._work(nodes, extent) < most else "multigrid"

    def is_quick(self, nodes: float, extent: np.ndarray) -> bool:
        """Whether a direct analysis takes only some seconds."""
        fits = self._replace(linear="direct").estimate(nodes, extent) < 0.5 * self.memory
        is_small = self._dofs(nodes, extent) * self.weight < _QUICK_DOFS
        return fits and is_small and self._work(nodes, extent) * self.weight < _QUICK_WORK

    def estimate(self, nodes: float, extent: np.ndarray) -> float:
        """The peak memory, in bytes."""
        dimension = len(extent)
        matrix = 12 * dimension * (4 if self.quadratic else 3) ** dimension
        vectors = 8 * (self.modes + 4) if self.modes else 0
        if self.linear_solver(nodes, extent) == "direct":
            factor = 11 * self._fill(nodes, extent)
            each = 8 * matrix + 2.5 * factor + 8 * vectors if self.modes else 3 * matrix + factor
        elif self.matrix_free and dimension == 3:
            each = (720 if self.modes else 520) + 7 * vectors
        else:
            each = (4 if self.modes else 2) * matrix + 7 * vectors + 600
        return float(_BYTES_PER_RANK * self.ranks + self._dofs(nodes, extent) * each * self.weight)

    def _work(self, nodes: float, extent: np.ndarray) -> float:
        return self._dofs(nodes, extent) * self._fill(nodes, extent) ** 2

    def _dofs(self, nodes: float, extent: np.ndarray) -> float:
        return nodes * len(extent) * (2 ** len(extent) if self.quadratic else 1)

    def _fill(self, nodes: float, extent: np.ndarray) -> float:
        """Entries in a row of the factor. They go by the cuts across the shortest directions."""
        density = self._dofs(nodes, extent) / len(extent) / np.prod(extent)
        across = np.sort(extent)[:-1] * density ** (1 / len(extent))
        if len(extent) == 2:
            return 13 * math.log2(2 + across[0])
        return 60 + 6 * math.sqrt(across[0] * across[1]) * math.log2(2 + across[0])

    def require_frame(self, voxels: float) -> None:
        """Refuses too large a box around a part of voxels, as that has arrays too."""
        if voxels * _BYTES_PER_VOXEL > self.memory:
            raise InputError(
                f"mesh.cell_size: the box around the part would have {voxels:,.0f} voxels, "
                'too many for the memory. Give a larger size, or set mesh.grid = "fitted".'
            )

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
