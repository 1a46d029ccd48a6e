"""The discretization of a unit cell, whose one load case is its mean stress or strain."""

import numpy as np

from bucklex.case.tables.settings import Periodic
from bucklex.discretization.assembled.discretization import AssembledDiscretization
from bucklex.discretization.density import DensityField
from bucklex.discretization.periodic.bloch import BlochSolver, CellPeriodicModes
from bucklex.discretization.periodic.homogenization import Homogenized, PeriodicSolver
from bucklex.discretization.periodic.torus import Torus
from bucklex.discretization.physics.base import Physics
from bucklex.discretization.physics.loads import FormLoading
from bucklex.model.model import Model
from bucklex.runtime.clock import Clock
from bucklex.runtime.fenicsx import PETSc
from bucklex.solvers.linear.direct import System
from bucklex.solvers.operator import Assembled, Operator


class _MeanLoad(FormLoading):
    """A mean stress is a force on the faces. A mean strain moves them, as a support would."""

    def __init__(self, physics: Physics, table: Periodic, solver: PeriodicSolver) -> None:
        super().__init__(physics, None)
        if table.stress:
            self._surface_force = solver.force_of(np.array(table.stress))
        elif table.strain:
            self.prescribed, self.moves_supports = solver.uniform @ table.strain, True


class PeriodicDiscretization(AssembledDiscretization):
    """A solid's matrices and sensitivities, with solvers that join the opposite faces.

    Its eigensolver gives the modes that repeat in every cell, and `bloch_solver` all the others.
    """

    def __init__(self, model: Model, clock: Clock) -> None:
        assert model.case.periodic
        self.table, self.torus = model.case.periodic, Torus(model)
        super().__init__(model, clock)
        (self._load_case,) = self.loadings
        self.loadings[self._load_case] = _MeanLoad(self.physics, self.table, self._solver)

    def homogenized(self, design: DensityField) -> Homogenized:
        self.stiffness.system(design)
        return self._solver.homogenized

    def bloch_solver(
        self, design: DensityField, u: np.ndarray, expected: float = 0.0
    ) -> BlochSolver:
        """The solver of the waves under the stress of u. `expected` is a guess of their factor."""
        geometric = self.geometric_stiffness(self._load_case).operator(design, u).matrix
        return BlochSolver(self.torus, self.stiffness.matrix(design), geometric, expected)

    def _new_solver(self, matrix: PETSc.Mat) -> PeriodicSolver:
        self._solver = PeriodicSolver(self.model, self.torus, matrix, bool(self.table.stress))
        return self._solver

    def _new_eigensolver(self, stiffness: System, geometric: Operator) -> CellPeriodicModes:
        assert isinstance(stiffness.operator, Assembled) and isinstance(geometric, Assembled)
        return CellPeriodicModes(self.torus, stiffness.operator.matrix, geometric.matrix)
