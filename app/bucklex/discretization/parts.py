"""What all discretizations share: each part is made when it is first needed, and closed with it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import cached_property
from typing import Protocol, Self

import ufl

from bucklex.discretization.assembly import MatrixAssembler
from bucklex.discretization.cell_stress import CellStress
from bucklex.discretization.density import DensityField
from bucklex.discretization.kernels import DesignCoefficients
from bucklex.model.model import Model
from bucklex.runtime.clock import Clock
from bucklex.runtime.fenicsx import PETSc
from bucklex.solvers.eigen.sequence import Eigensolver
from bucklex.solvers.linear.direct import System
from bucklex.solvers.operator import Assembled, Operator


class Closable(Protocol):
    def close(self) -> None: ...


class LazyParts[Geometric: Closable](ABC):
    """`interface.Discretization` documents it."""

    def __init__(self, model: Model, clock: Clock) -> None:
        self.model, self.clock, self._owned = model, clock, ExitStack()
        self._geometric: dict[str | None, Geometric] = {}
        self._stresses: dict[str, CellStress] = {}
        self._eigensolvers: dict[Operator, Eigensolver] = {}

    @cached_property
    def twins(self) -> list[Self]:
        with self.clock.phase("setup"):
            models = self.model.antisymmetric_variants()
            return [self._own(type(self)(model, self.clock)) for model in models]

    def geometric_stiffness(self, loading: str | None) -> Geometric:
        if loading not in self._geometric:
            with self.clock.phase("setup"):
                self._geometric[loading] = self._own(self._new_geometric(loading))
        return self._geometric[loading]

    def eigensolver(self, stiffness: System, geometric: Operator) -> Eigensolver:
        if geometric not in self._eigensolvers:
            with self.clock.phase("setup"):
                made = self._new_eigensolver(stiffness, geometric)
            self._eigensolvers[geometric] = self._own(made)
        return self._eigensolvers[geometric]

    def stress(self, load_case: str) -> CellStress:
        if load_case not in self._stresses:
            self._stresses[load_case] = self._new_stress(load_case)
        return self._stresses[load_case]

    def close(self) -> None:
        """PETSc's memory is freed by all ranks together, so it cannot be left to Python."""
        self._owned.close()

    def _own[Part: Closable](self, part: Part) -> Part:
        return self._owned.enter_context(closing(part))

    def _assembling(
        self,
        form: ufl.Form,
        forms: DesignCoefficients,
        stiffness: Callable[[DensityField], PETSc.Mat],
    ) -> Callable[[DensityField], Assembled]:
        """The form's matrix for a design, with the pattern of the stiffness."""
        made: list[tuple[MatrixAssembler, Assembled]] = []

        def assembled(design: DensityField) -> Assembled:
            if not made:
                conditions, pattern = self.model.dirichlet_conditions(), stiffness(design)
                new = self._own(MatrixAssembler(form, conditions, 0.0, lean=True, pattern=pattern))
                made.append((new, Assembled(new.matrix)))
            forms.bind(design)
            made[0][0].assemble()
            return made[0][1]

        return assembled

    @abstractmethod
    def _new_geometric(self, loading: str | None) -> Geometric: ...

    @abstractmethod
    def _new_eigensolver(self, stiffness: System, geometric: Operator) -> Eigensolver: ...

    @abstractmethod
    def _new_stress(self, load_case: str) -> CellStress: ...
