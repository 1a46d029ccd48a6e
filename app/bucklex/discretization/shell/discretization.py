"""The parts of a shell's discretization. It has no extensions and no large deflection."""

from functools import cached_property

import numpy as np

from bucklex.case.combinations import has_preload
from bucklex.discretization.density import DensityField
from bucklex.discretization.inertia import FormInertia
from bucklex.discretization.interface import PRELOAD, Deformable, Functional, Mass
from bucklex.discretization.load_stiffness import LoadStiffness
from bucklex.discretization.parts import LazyParts
from bucklex.discretization.preloaded import PreloadedStiffness
from bucklex.discretization.shell.loads import ShellLoading, load_stiffnesses
from bucklex.discretization.shell.physics import ShellPhysics
from bucklex.discretization.shell.stiffness import ShellGeometricStiffness, ShellStiffness
from bucklex.discretization.shell.stress import ShellStress
from bucklex.model.model import Model
from bucklex.runtime.clock import Clock
from bucklex.solvers.eigen.sequence import Eigensolver, FactorizingSolver
from bucklex.solvers.linear.direct import System
from bucklex.solvers.operator import Assembled, Operator
from bucklex.solvers.pencil import Pencil
from bucklex_forms import tangent


class ShellDiscretization(LazyParts[ShellGeometricStiffness]):
    """`interface.Discretization` documents it."""

    tangent_factorizations = 0

    def __init__(self, model: Model, clock: Clock) -> None:
        super().__init__(model, clock)
        self._physics = physics = ShellPhysics(model)
        self.stiffness = self._own(ShellStiffness(physics, clock))
        self._preloaded = self._own(PreloadedStiffness(clock))
        names = [*model.case.load_cases, *[PRELOAD] * has_preload(model.case)]
        self.loadings = {name: ShellLoading(physics, name) for name in names}
        self.functionals: dict[str, Functional] = {}
        self.masses: dict[str, Mass] = {}

    @cached_property
    def inertia(self) -> FormInertia:
        forms, u = self._physics.coefficients, self._physics.new_unknowns()
        kinetic = self._physics.kinetic_energy(u)
        negated = self._assembling(-tangent(kinetic, u), forms, self.stiffness.matrix)
        return FormInertia(forms, kinetic, u, negated)

    def with_fields(self, design: DensityField) -> DensityField:
        return design

    def total_sensitivity(self, design: DensityField, partial: np.ndarray) -> np.ndarray:
        return partial

    def preloaded_stiffness(self, design: DensityField, u: np.ndarray) -> System:
        geometric = self.geometric_stiffness(PRELOAD).operator(design, u)
        return self._preloaded.system(self.stiffness.matrix(design), geometric)

    def deformable(self, design: DensityField, imperfection: np.ndarray | None) -> Deformable:
        raise AssertionError("a shell refuses large deflection before it is solved")

    def _new_geometric(self, loading: str | None) -> ShellGeometricStiffness:
        physics, loads = self._physics, self.loadings[loading].loads
        of_loads = self._own(LoadStiffness(self.model, load_stiffnesses(physics, loads)))
        return ShellGeometricStiffness(physics, self.stiffness, loads, of_loads, self.clock)

    def _new_eigensolver(self, stiffness: System, geometric: Operator) -> Eigensolver:
        (operator, solver), model = stiffness, self.model
        assert isinstance(operator, Assembled) and isinstance(geometric, Assembled)
        pencil = Pencil(operator, geometric, solver.precondition, model.noise, self.clock)
        return FactorizingSolver(pencil, model.eigensolver, may_round=False)

    def _new_stress(self, load_case: str) -> ShellStress:
        acting = [self.loadings[n] for n in (load_case, PRELOAD) if n in self.loadings]
        return ShellStress(self._physics, [load for loading in acting for load in loading.loads])
