"""What the discretizations of a solid share: all that is assembled as a vector from the forms."""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np
import ufl

from bucklex.case.combinations import has_preload
from bucklex.discretization.density import DensityField
from bucklex.discretization.inertia import FormInertia
from bucklex.discretization.interface import PRELOAD
from bucklex.discretization.load_stiffness import LoadStiffness
from bucklex.discretization.parts import Closable, LazyParts
from bucklex.discretization.solid.fields import CoupledFields
from bucklex.discretization.solid.functionals import SolidFunctional
from bucklex.discretization.solid.loads import SolidLoading, load_stiffnesses
from bucklex.discretization.solid.physics import Physics
from bucklex.discretization.solid.prestress import Prestress
from bucklex.discretization.solid.stress import SolidStress
from bucklex.model.model import Model
from bucklex.runtime.clock import Clock
from bucklex.solvers.operator import Operator
from bucklex_forms import kinetic_energy, tangent


class FormDiscretization[Geometric: Closable](LazyParts[Geometric]):
    def __init__(self, model: Model, clock: Clock) -> None:
        super().__init__(model, clock)
        self._physics = physics = Physics(model)
        names = [*model.case.load_cases, *[PRELOAD] * has_preload(model.case)]
        self.loadings = {name: SolidLoading(physics, name) for name in names}
        self._may_cancel = any(loading.may_cancel for loading in self.loadings.values())
        self.functionals = {
            name: SolidFunctional(physics, term)
            for name, term in model.terms.of("response").items()
        }
        self._fields = self._own(CoupledFields(physics))

    @cached_property
    def inertia(self) -> FormInertia:
        state = self._physics.new_state()
        mass = state.constant(self.model.material.density or 1) * state.mass * state.thickness
        kinetic = kinetic_energy(mass, state.u) * state.dx
        negated = self._negated_mass(-tangent(kinetic, state.u))
        return FormInertia(self._physics.coefficients, kinetic, state.u, negated)

    def with_fields(self, design: DensityField) -> DensityField:
        if not self.model.terms.fields:
            return design
        with self.clock.phase("fields"):
            return self._fields.solve(design)

    def total_sensitivity(self, design: DensityField, partial: np.ndarray) -> np.ndarray:
        return self._fields.total_sensitivity(design, partial)

    def _new_geometric(self, loading: str | None) -> Geometric:
        physics, own = self._physics, self.loadings[loading]
        of_loads = self._own(LoadStiffness(self.model, load_stiffnesses(physics, own)))
        return self._geometric_of(Prestress(physics, [own]), of_loads)

    def _new_stress(self, load_case: str) -> SolidStress:
        acting = [self.loadings[n] for n in (load_case, PRELOAD) if n in self.loadings]
        return SolidStress(self._physics, acting)

    @abstractmethod
    def _geometric_of(self, prestress: Prestress, of_loads: LoadStiffness) -> Geometric: ...

    @abstractmethod
    def _negated_mass(self, form: ufl.Form) -> Callable[[DensityField], Operator]: ...
