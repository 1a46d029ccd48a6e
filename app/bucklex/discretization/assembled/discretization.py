"""The discretization with assembled matrices, for solids and shells."""

from functools import cached_property

import ufl

from bucklex.discretization.assembled.hyperelastic import Hyperelastic
from bucklex.discretization.assembled.plate_solver import PlateSolver
from bucklex.discretization.assembled.stiffness import (
    AssembledGeometricStiffness,
    AssembledStiffness,
    PreloadedStiffness,
)
from bucklex.discretization.assembly import MatrixAssembler
from bucklex.discretization.base import FormDiscretization, Refill
from bucklex.discretization.density import DensityField
from bucklex.discretization.interface import PRELOAD, LargeDeflection, Preloaded
from bucklex.discretization.physics.geometric import LoadStiffness, Prestress
from bucklex.discretization.solver_choice import eigensolver_for, stiffness_solver
from bucklex.model.model import Model
from bucklex.runtime.clock import Clock
from bucklex.runtime.fenicsx import PETSc
from bucklex.solvers.eigen.sequence import Eigensolver
from bucklex.solvers.linear.direct import LinearSolver, System
from bucklex.solvers.operator import Assembled, Operator


class AssembledDiscretization(FormDiscretization[AssembledGeometricStiffness]):
    """The `interface.Discretization` whose operators are sparse matrices."""

    def __init__(self, model: Model, clock: Clock) -> None:
        super().__init__(model, clock)
        with self._resources:  # An extension's mistake frees what there is so far.
            stiffness = AssembledStiffness(self.physics, clock, self._new_solver)
            self.stiffness = self._closing(stiffness)
            if model.case.nonlinear or model.terms.law:
                _ = self.large_deflection  # Making it checks the law.
            self._resources = self._resources.pop_all()

    @cached_property
    def preloaded(self) -> Preloaded | None:
        if PRELOAD not in self.loadings:
            return None
        geometric = self.geometric_stiffness(PRELOAD)
        return self._closing(PreloadedStiffness(self.stiffness, geometric))

    @cached_property
    def large_deflection(self) -> LargeDeflection | None:
        if self.model.is_shell:  # Its rotations would have to be finite.
            return None
        return self._closing(Hyperelastic(self.stiffness))

    @cached_property
    def plates(self) -> list[PlateSolver]:
        model = self.model.as_it_buckles()
        families = model, *model.antisymmetric_variants()
        return [self._closing(PlateSolver(family, self.clock)) for family in families]

    def _new_solver(self, matrix: PETSc.Mat) -> LinearSolver:
        return stiffness_solver(self.model, matrix, self._may_cancel)

    def _new_geometric(
        self, prestress: Prestress, load_stiffness: LoadStiffness, loading: str | None
    ) -> AssembledGeometricStiffness:
        return AssembledGeometricStiffness(self.stiffness, prestress, load_stiffness, loading)

    def _new_eigensolver(self, stiffness: System, geometric: Operator) -> Eigensolver:
        return eigensolver_for(self.model, stiffness, geometric, self.clock)

    def _negated_mass(self, form: ufl.Form) -> Refill:
        pattern = self.stiffness.filled_pattern()  # The form may leave out some cells.
        assembler = MatrixAssembler(form, self.stiffness.conditions, 0.0, pattern=pattern)
        operator = Assembled(self._closing(assembler).matrix)

        def refill(design: DensityField) -> Assembled:
            self.physics.coefficients.bind(design)
            assembler.assemble()
            return operator

        return refill
