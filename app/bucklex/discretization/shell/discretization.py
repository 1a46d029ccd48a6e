"""The parts of a shell's discretization. It has no extensions and no large deflection."""

from contextlib import ExitStack, closing

import numpy as np

from bucklex.case.combinations import has_preload
from bucklex.discretization.density import DensityField
from bucklex.discretization.interface import PRELOAD, Deformable, Functional, Mass
from bucklex.discretization.preloaded import PreloadedStiffness
from bucklex.discretization.shell.loads import ShellLoading
from bucklex.discretization.shell.physics import ShellPhysics
from bucklex.discretization.shell.stiffness import ShellGeometricStiffness, ShellStiffness
from bucklex.discretization.shell.stress import ShellStress
from bucklex.model.model import Model
from bucklex.runtime.clock import Clock
from bucklex.solvers.eigen import Eigensolver, FactorizingSolver
from bucklex.solvers.linear import System
from bucklex.solvers.operator import Assembled, Operator
from bucklex.solvers.pencil import Pencil


class ShellDiscretization:
    """`interface.Discretization` documents it."""

    tangent_factorizations = 0

    def __init__(self, model: Model, clock: Clock) -> None:
        self.model, self.clock, self._owned = model, clock, ExitStack()
        self._physics = physics = ShellPhysics(model)
        self.stiffness = self._owned.enter_context(closing(ShellStiffness(physics, clock)))
        self._preloaded = self._owned.enter_context(closing(PreloadedStiffness(clock)))
        names = [*model.case.load_cases, *[PRELOAD] * has_preload(model.case)]
        self.loadings = {name: ShellLoading(physics, name) for name in names}
        self.functionals: dict[str, Functional] = {}
        self.masses: dict[str, Mass] = {}
        self._geometric: dict[str | None, ShellGeometricStiffness] = {}
        self._stresses: dict[str, ShellStress] = {}
        self._eigensolvers: dict[Operator, Eigensolver] = {}

    def with_fields(self, design: DensityField) -> DensityField:
        return design

    def total_sensitivity(self, design: DensityField, partial: np.ndarray) -> np.ndarray:
        return partial

    def geometric_stiffness(self, loading: str | None) -> ShellGeometricStiffness:
        if loading not in self._geometric:
            loads = self.loadings[loading].loads
            with self.clock.phase("setup"):
                made = ShellGeometricStiffness(self._physics, self.stiffness, loads, self.clock)
            self._geometric[loading] = self._owned.enter_context(closing(made))
        return self._geometric[loading]

    def preloaded_stiffness(self, design: DensityField, u: np.ndarray) -> System:
        geometric = self.geometric_stiffness(PRELOAD).operator(design, u)
        return self._preloaded.system(self.stiffness.matrix(design), geometric)

    def eigensolver(self, stiffness: System, geometric: Operator) -> Eigensolver:
        if geometric not in self._eigensolvers:
            (operator, solver), model = stiffness, self.model
            assert isinstance(operator, Assembled) and isinstance(geometric, Assembled)
            pencil = Pencil(operator, geometric, solver.precondition, model.noise, self.clock)
            made = FactorizingSolver(pencil, model.case.buckling.solver, may_round=False)
            self._eigensolvers[geometric] = self._owned.enter_context(closing(made))
        return self._eigensolvers[geometric]

    def stress(self, load_case: str) -> ShellStress:
        if load_case not in self._stresses:
            acting = [self.loadings[n] for n in (load_case, PRELOAD) if n in self.loadings]
            loads = [load for loading in acting for load in loading.loads]
            self._stresses[load_case] = ShellStress(self._physics, loads)
        return self._stresses[load_case]

    def deformable(self, design: DensityField, imperfection: np.ndarray | None) -> Deformable:
        raise AssertionError("a shell refuses large deflection before it is solved")

    def close(self) -> None:
        self._owned.close()
