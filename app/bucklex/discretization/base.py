"""What the discretizations have in common: all that is assembled from the forms as a vector."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from functools import cached_property
from typing import Protocol, Self

import ufl

from bucklex.case.combinations import has_preload
from bucklex.discretization.density import DensityField
from bucklex.discretization.extensions import FormExtensions
from bucklex.discretization.interface import PRELOAD, VIBRATION, Folds, Preloaded
from bucklex.discretization.modal import QuadraticEnergy
from bucklex.discretization.physics.base import FormState
from bucklex.discretization.physics.geometric import LoadStiffness, Prestress
from bucklex.discretization.physics.loads import FormLoading
from bucklex.discretization.physics.shell import ShellPhysics
from bucklex.discretization.physics.solid import SolidPhysics
from bucklex.discretization.physics.stress import CellStress
from bucklex.model.model import Model
from bucklex.runtime.clock import Clock
from bucklex.solvers.eigen.sequence import Eigensolver
from bucklex.solvers.linear.direct import System
from bucklex.solvers.operator import Operator

type Refill = Callable[[DensityField], Operator]


class Closable(Protocol):
    def close(self) -> None: ...


class FormMass:
    """The `interface.Mass` of a kinetic energy."""

    def __init__(self, kinetic: QuadraticEnergy, negated: Refill) -> None:
        self.negated, self.momentum = negated, kinetic.product
        self.sensitivity, self.modal_sensitivity = kinetic.sensitivity, kinetic.modal_sensitivity


class FormDiscretization[Geometric: Closable](ABC):
    """An `interface.Discretization`, less its operators. It makes each part when first needed."""

    def __init__(self, model: Model, clock: Clock) -> None:
        self.model, self.clock, self._resources = model, clock, ExitStack()
        self.physics = ShellPhysics(model) if model.is_shell else SolidPhysics(model)
        self.loadings: dict[str | None, FormLoading] = {
            name: FormLoading(self.physics, name) for name in model.case.load_cases
        }
        if has_preload(model.case):
            self.loadings[PRELOAD] = FormLoading(self.physics, PRELOAD)
        self._may_cancel = any(loading.may_cancel for loading in self.loadings.values())
        self.extensions = self._closing(FormExtensions(self.physics, clock))
        self._geometric: dict[str | None, Geometric] = {}
        self._masses: dict[str, FormMass] = {}
        self._stresses: dict[str, CellStress] = {}
        self._eigensolvers: dict[Operator, Eigensolver] = {}

    @cached_property
    def preloaded(self) -> Preloaded | None:
        return None

    @cached_property
    def as_it_buckles(self) -> Self:
        if (model := self.model.as_it_buckles()) is self.model:
            return self
        with self.clock.phase("setup"):
            return self._closing(type(self)(model, self.clock))

    @cached_property
    def antisymmetric_variants(self) -> list[Self]:
        with self.clock.phase("setup"):
            models = self.model.antisymmetric_variants()
            return [self._closing(type(self)(model, self.clock)) for model in models]

    @cached_property
    def plates(self) -> Sequence[Folds]:
        return ()

    def geometric_stiffness(self, loading: str | None) -> Geometric:
        if loading not in self._geometric:
            with self.clock.phase("setup"):
                loads = self.loadings[loading]
                load_stiffness = self._closing(LoadStiffness(self.physics, loads.loads))
                made = self._new_geometric(Prestress(self.physics, loads), load_stiffness, loading)
            self._geometric[loading] = self._closing(made)
        return self._geometric[loading]

    def eigensolver(self, stiffness: System, geometric: Operator) -> Eigensolver:
        if geometric not in self._eigensolvers:
            with self.clock.phase("setup"):
                made = self._new_eigensolver(stiffness, geometric)
            self._eigensolvers[geometric] = self._closing(made)
        return self._eigensolvers[geometric]

    def mass(self, name: str = VIBRATION) -> FormMass:
        if name not in self._masses:
            if name == VIBRATION:
                physics, state = self.physics, FormState(self.physics)
                form = physics.kinetic_energy(state)
                kinetic = QuadraticEnergy(physics.coefficients, form, state.unknowns)
            else:
                kinetic = self.extensions.kinetic_energies[name]
            self._masses[name] = FormMass(kinetic, self._negated_mass(-kinetic.bilinear_form))
        return self._masses[name]

    def stress(self, load_case: str) -> CellStress:
        if load_case not in self._stresses:
            acting = [self.loadings[n] for n in (load_case, PRELOAD) if n in self.loadings]
            self._stresses[load_case] = CellStress(self.physics, acting)
        return self._stresses[load_case]

    def close(self) -> None:
        """Frees PETSc's memory. All ranks do that together, so it cannot be left to Python."""
        self._resources.close()

    def _closing[Part: Closable](self, part: Part) -> Part:
        return self._resources.enter_context(closing(part))

    @abstractmethod
    def _new_geometric(
        self, prestress: Prestress, load_stiffness: LoadStiffness, loading: str | None
    ) -> Geometric: ...

    @abstractmethod
    def _new_eigensolver(self, stiffness: System, geometric: Operator) -> Eigensolver: ...

    @abstractmethod
    def _negated_mass(self, form: ufl.Form) -> Refill: ...
