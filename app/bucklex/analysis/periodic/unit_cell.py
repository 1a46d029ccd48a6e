"""A design of a unit cell: its homogenized stiffness, and its mean strain under the case's load."""

from functools import cached_property

import numpy as np
from scipy.linalg import eigh

from bucklex.analysis.solution import Solution, solve_linear
from bucklex.discretization.density import Penalties
from bucklex.discretization.interface import Discretization
from bucklex.discretization.periodic.discretization import PeriodicDiscretization
from bucklex.runtime.parallel import from_root, global_sum

_VOID_DENSITY = 0.01


class UnitCell:
    """A solution on a periodic discretization, with what only such a solution has."""

    def __init__(self, solution: Solution) -> None:
        assert isinstance(solution.discretization, PeriodicDiscretization)
        self.solution, self.model, self.design = solution, solution.model, solution.design
        self.discretization = solution.discretization
        self.homogenized = self.discretization.homogenized(self.design)

    @classmethod
    def of(cls, discretization: Discretization, density: np.ndarray) -> "UnitCell":
        """Homogenizes a design that no stage optimizes."""
        penalties = Penalties.of(discretization.model.case.design)
        return cls(solve_linear(discretization, density, penalties))

    @property
    def strain(self) -> np.ndarray:
        """The mean strain under the case's load, which is zero if there is none."""
        table = self.discretization.table
        if table.stress:
            return self.homogenized.strain_under(np.array(table.stress))
        return np.array(table.strain or np.zeros(len(self.homogenized.stiffness)), dtype=float)

    @property
    def volume_fraction(self) -> float:
        """The material in the cell's bounding box. A mesh with holes does not fill that."""
        box = float(self.model.extent.prod())
        return global_sum(self.model.volumes * self.design.density) / box

    @cached_property
    def mechanisms(self) -> np.ndarray:
        """Rows of unit mean strains that the material does not resist: void does, or nothing."""
        homogenized, void = self.homogenized, self.design.density < _VOID_DENSITY

        def in_void(strain: np.ndarray) -> float:
            energies = self.solution.cell_energies(homogenized.fields @ strain)
            return global_sum(energies * void) / homogenized.volume

        units = np.eye(len(homogenized.stiffness))
        by_void = np.array([[in_void(a + b) - in_void(a - b) for a in units] for b in units]) / 4
        least = 1e-7 if self.discretization.torus.is_loose else 1e-12
        floor = least * self.model.material.modulus * units
        fractions, strains = from_root(lambda: eigh(by_void + floor, homogenized.stiffness + floor))
        mechanisms = strains.T[fractions > 0.5]
        return np.asarray(mechanisms / np.linalg.norm(mechanisms, axis=1, keepdims=True))
