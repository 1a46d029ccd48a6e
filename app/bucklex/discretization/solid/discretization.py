"""The discretization of a solid with assembled matrices."""

from collections.abc import Callable
from contextlib import closing

import numpy as np
import ufl

from bucklex.discretization.density import DensityField
from bucklex.discretization.interface import PRELOAD
from bucklex.discretization.load_stiffness import LoadStiffness
from bucklex.discretization.preloaded import PreloadedStiffness
from bucklex.discretization.solid.base import FormDiscretization
from bucklex.discretization.solid.geometric_stiffness import SolidGeometricStiffness
from bucklex.discretization.solid.hyperelastic import DeformableSolid, Hyperelastic
from bucklex.discretization.solid.mass import SolidMass
from bucklex.discretization.solid.prestress import Prestress
from bucklex.discretization.solid.solver_choice import eigensolver_for
from bucklex.discretization.solid.stiffness import SolidStiffness
from bucklex.model.model import Model
from bucklex.runtime.clock import Clock
from bucklex.solvers.eigen.sequence import Eigensolver
from bucklex.solvers.linear.direct import System
from bucklex.solvers.operator import Operator


class SolidDiscretization(FormDiscretization[SolidGeometricStiffness]):
    """`interface.Discretization` documents it."""

    def __init__(self, model: Model, clock: Clock) -> None:
        super().__init__(model, clock)
        self._preloaded = self._own(PreloadedStiffness(clock))
        self._hyperelastic: Hyperelastic | None = None
        with self._owned as owned:  # An extension's mistake frees what there is so far.
            self.stiffness = SolidStiffness(self._physics, clock, may_cancel=self._may_cancel)
            owned.callback(self.stiffness.close)
            self.masses = {
                name: owned.enter_context(
                    closing(SolidMass(self._physics, self.stiffness, name, term))
                )
                for name, term in model.terms.of("eigenvalue").items()
            }
            if model.case.nonlinear or model.terms.law:  # That checks the law.
                self._large_deflection()
            self._owned = owned.pop_all()

    @property
    def tangent_factorizations(self) -> int:
        return self._hyperelastic.factorizations if self._hyperelastic else 0

    def preloaded_stiffness(self, design: DensityField, u: np.ndarray) -> System:
        stiffness = self.stiffness.matrix(design)
        geometric = self.geometric_stiffness(PRELOAD).operator(design, u)
        return self._preloaded.system(stiffness, geometric)

    def deformable(self, design: DensityField, imperfection: np.ndarray | None) -> DeformableSolid:
        shape = np.zeros(len(self.model.free)) if imperfection is None else imperfection
        return DeformableSolid(self._large_deflection(), design, shape)

    def _geometric_of(
        self, prestress: Prestress, of_loads: LoadStiffness
    ) -> SolidGeometricStiffness:
        return SolidGeometricStiffness(
            self._physics, self.stiffness, prestress, of_loads, self.clock
        )

    def _negated_mass(self, form: ufl.Form) -> Callable[[DensityField], Operator]:
        return self._assembling(form, self._physics.coefficients, self.stiffness.matrix)

    def _new_eigensolver(self, stiffness: System, geometric: Operator) -> Eigensolver:
        return eigensolver_for(self.model, stiffness, geometric, self.clock)

    def _large_deflection(self) -> Hyperelastic:
        if self._hyperelastic is None:
            self._hyperelastic = Hyperelastic(self._physics, self.stiffness, self.clock)
            self._owned.callback(self._hyperelastic.close)
        return self._hyperelastic
