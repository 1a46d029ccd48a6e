"""What the discretizations of a solid share: all that is assembled as a vector from the forms."""

from abc import ABC, abstractmethod
from contextlib import ExitStack, closing
from typing import Protocol

import numpy as np

from bucklex.case.combinations import has_preload
from bucklex.discretization.density import DensityField
from bucklex.discretization.interface import PRELOAD
from bucklex.discretization.solid.fields import CoupledFields
from bucklex.discretization.solid.functionals import SolidFunctional
from bucklex.discretization.solid.loads import SolidLoading
from bucklex.discretization.solid.physics import Physics
from bucklex.discretization.solid.prestress import Prestress
from bucklex.discretization.solid.stress import SolidStress
from bucklex.model.model import Model
from bucklex.runtime.clock import Clock
from bucklex.solvers.eigen import Eigensolver
from bucklex.solvers.linear import System
from bucklex.solvers.operator import Operator


class _Closable(Protocol):
    def close(self) -> None: ...


class FormDiscretization[Geometric: _Closable](ABC):
    """Each part is made when it is first needed."""

    def __init__(self, model: Model, clock: Clock) -> None:
        self.model, self.clock, self._owned = model, clock, ExitStack()
        self._physics = physics = Physics(model)
        self._geometric: dict[str | None, Geometric] = {}
        self._stresses: dict[str, SolidStress] = {}
        self._eigensolvers: dict[Operator, Eigensolver] = {}
        names = [*model.case.load_cases, *[PRELOAD] * has_preload(model.case)]
        self.loadings = {name: SolidLoading(physics, name) for name in names}
        self._may_cancel = any(loading.may_cancel for loading in self.loadings.values())
        self.functionals = {
            name: SolidFunctional(physics, term)
            for name, term in model.terms.of("response").items()
        }
        self._fields = self._owned.enter_context(closing(CoupledFields(physics)))

    def with_fields(self, design: DensityField) -> DensityField:
        if not self.model.terms.fields:
            return design
        with self.clock.phase("fields"):
            return self._fields.solve(design)

    def total_sensitivity(self, design: DensityField, partial: np.ndarray) -> np.ndarray:
        return self._fields.total_sensitivity(design, partial)

    def geometric_stiffness(self, loading: str | None) -> Geometric:
        if loading not in self._geometric:
            with self.clock.phase("setup"):
                made = self._new_geometric(Prestress(self._physics, [self.loadings[loading]]))
            self._geometric[loading] = self._owned.enter_context(closing(made))
        return self._geometric[loading]

    def eigensolver(self, stiffness: System, geometric: Operator) -> Eigensolver:
        if geometric not in self._eigensolvers:
            with self.clock.phase("setup"):
                made = self._new_eigensolver(stiffness, geometric)
            self._eigensolvers[geometric] = self._owned.enter_context(closing(made))
        return self._eigensolvers[geometric]

    def stress(self, load_case: str) -> SolidStress:
        if load_case not in self._stresses:
            acting = [self.loadings[n] for n in (load_case, PRELOAD) if n in self.loadings]
            self._stresses[load_case] = SolidStress(self._physics, acting)
        return self._stresses[load_case]

    def close(self) -> None:
        """PETSc's memory is freed by all ranks together, so it cannot be left to Python."""
        self._owned.close()

    @abstractmethod
    def _new_geometric(self, prestress: Prestress) -> Geometric: ...

    @abstractmethod
    def _new_eigensolver(self, stiffness: System, geometric: Operator) -> Eigensolver: ...
