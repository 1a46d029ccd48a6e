"""What each cell is made of, in the same terms for solids, 2D sheets and shells."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bucklex.case.tables.material import Material


class Section(NamedTuple):
    """A law, and how it lies in its cells. No key of a case sets the axes or the offset."""

    material: Material
    axes: np.ndarray | None = None  # The material's axes as rows, unless they are the global ones.
    offset: float = 0.0  # From a shell's meshed surface to the middle of its wall.


@dataclass(frozen=True, eq=False)
class Sections:
    """The section of each cell: a table of the distinct ones, and the sizes that vary by cell."""

    table: tuple[Section, ...]
    index: np.ndarray  # Each cell's row of the table.
    young: np.ndarray  # The modulus, which scales the law.
    thickness: np.ndarray  # Of a shell's wall or a 2D sheet. It is 1 in a solid.

    @property
    def material(self) -> Material:
        """The material of all the cells, for code that takes only one."""
        (section,) = self.table
        return section.material

    def masses(self, measures: np.ndarray) -> np.ndarray:
        """The masses of cells with those areas or volumes. Without a density, they are zero."""
        densities = np.array([section.material.density or 0.0 for section in self.table])
        return np.asarray(measures * self.thickness * densities[self.index])

    def mapped(self, move: Callable[[np.ndarray], np.ndarray]) -> "Sections":
        """The sections of other cells, given the function that moves a cell array to those."""
        index, young, thickness = map(move, (self.index, self.young, self.thickness))
        return replace(self, index=index, young=young, thickness=thickness)
