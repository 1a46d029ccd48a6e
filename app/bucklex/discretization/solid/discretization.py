"""The parts of the solid discretization, each made when it is first needed."""

from contextlib import ExitStack, closing

import numpy as np

from bucklex.case.combinations import has_preload
from bucklex.discretization.density import DensityField
from bucklex.discretization.interface import PRELOAD
from bucklex.discretization.solid.fields import CoupledFields
from bucklex.discretization.solid.functionals import SolidFunctional
from bucklex.discretization.solid.geometric_stiffness import SolidGeometricStiffness
from bucklex.discretization.solid.hyperelastic import DeformableSolid, Hyperelastic
from bucklex.discretization.solid.loads import SolidLoading
from bucklex.discretization.solid.mass import SolidMass
from bucklex.discretization.solid.physics import Physics
from bucklex.discretization.solid.solver_choice import eigensolver_for
from bucklex.discretization.solid.stiffness import SolidStiffness
from bucklex.discretization.solid.stress import SolidStress
from bucklex.model.model import Model
from bucklex.runtime.clock import Clock
from bucklex.solvers.algebra import set_sum
from bucklex.solvers.eigen import Eigensolver
from bucklex.solvers.linear import DirectSolver, System
from bucklex.solvers.operator import Assembled, Operator


class SolidDiscretization:
    """`interface.Discretization` documents it."""

    def __init__(self, model: Model, clock: Clock) -> None:
        self.model, self.clock = model, clock
        self._physics = physics = Physics(model)
        self._geometric: dict[str | None, SolidGeometricStiffness] = {}
        self._stresses: dict[str, SolidStress] = {}
        self._eigensolvers: dict[Operator, Eigensolver] = {}
        self._preloaded: tuple[Assembled, DirectSolver] | None = None
        self._hyperelastic: Hyperelastic | None = None

        names = [*model.case.load_cases, *[PRELOAD] * has_preload(model.case)]
        self.loadings = {name: SolidLoading(physics, name) for name in names}
        self.functionals = {
            name: SolidFunctional(physics, term)
            for name, term in model.terms.of("response").items()
        }
        may_cancel = any(loading.may_cancel for loading in self.loadings.values())
        with ExitStack() as self._owned:
            self._fields = self._owned.enter_context(closing(CoupledFields(physics)))
            self.stiffness = SolidStiffness(physics, clock, may_cancel=may_cancel)
            self._owned.callback(self.stiffness.close)
            self.masses = {
                name: self._owned.enter_context(
                    closing(SolidMass(physics, self.stiffness, name, term))
                )
                for name, term in model.terms.of("eigenvalue").items()
            }
            if model.case.nonlinear:
                self._large_deflection()
            self._owned = self._owned.pop_all()

    @property
    def tangent_factorizations(self) -> int:
        return self._hyperelastic.factorizations if self._hyperelastic else 0

    def with_fields(self, design: DensityField) -> DensityField:
        if not self.model.terms.fields:
            return design
        with self.clock.phase("fields"):
            return self._fields.solve(design)

    def total_sensitivity(self, design: DensityField, partial: np.ndarray) -> np.ndarray:
        return self._fields.total_sensitivity(design, partial)

    def geometric_stiffness(self, loading: str | None) -> SolidGeometricStiffness:
        if loading not in self._geometric:
            with self.clock.phase("setup"):
                self._geometric[loading] = SolidGeometricStiffness(
                    self._physics, self.stiffness, [self.loadings[loading]], self.clock
                )
            self._owned.callback(self._geometric[loading].close)
        return self._geometric[loading]

    def preloaded_stiffness(self, design: DensityField, u: np.ndarray) -> System:
        stiffness = self.stiffness.matrix(design)
        if self._preloaded is None:
            matrix = stiffness.duplicate()
            self._preloaded = Assembled(matrix), DirectSolver(matrix, "bucklex_preloaded_")
            self._owned.callback(matrix.destroy)
            self._owned.callback(self._preloaded[1].close)
        operator, solver = self._preloaded
        geometric = self.geometric_stiffness(PRELOAD).operator(design, u)
        with self.clock.phase("factorization"):
            set_sum(operator.matrix, stiffness, 1.0, geometric.matrix)
            solver.update()
        return System(operator, solver)

    def eigensolver(self, stiffness: System, geometric: Operator) -> Eigensolver:
        if geometric not in self._eigensolvers:
            with self.clock.phase("setup"):
                solver = eigensolver_for(self.model, stiffness, geometric, self.clock)
            self._eigensolvers[geometric] = self._owned.enter_context(closing(solver))
        return self._eigensolvers[geometric]

    def stress(self, load_case: str) -> SolidStress:
        if load_case not in self._stresses:
            acting = [self.loadings[n] for n in (load_case, PRELOAD) if n in self.loadings]
            self._stresses[load_case] = SolidStress(self._physics, acting)
        return self._stresses[load_case]

    def deformable(self, design: DensityField, imperfection: np.ndarray | None) -> DeformableSolid:
        shape = np.zeros(len(self.model.free)) if imperfection is None else imperfection
        return DeformableSolid(self._large_deflection(), design, shape)

    def close(self) -> None:
        """PETSc's memory is freed by all ranks together, so it cannot be left to Python."""
        self._owned.close()

    def _large_deflection(self) -> Hyperelastic:
        if self._hyperelastic is None:
            self._hyperelastic = Hyperelastic(self._physics, self.stiffness, self.clock)
            self._owned.callback(self._hyperelastic.close)
        return self._hyperelastic
