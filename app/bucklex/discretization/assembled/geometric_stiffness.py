"""The geometric stiffness G of a displacement with its derivatives, and K + G of the preload."""

import numpy as np
import ufl

from bucklex.discretization.assembled.stiffness import AssembledStiffness
from bucklex.discretization.assembly import MatrixAssembler, set_field
from bucklex.discretization.density import DensityField
from bucklex.discretization.modal import ModalDerivative
from bucklex.discretization.physics.load_stiffness import LoadStiffness
from bucklex.discretization.physics.prestress import Prestress
from bucklex.discretization.solver_choice import is_lean
from bucklex.runtime.fenicsx import fem
from bucklex.solvers.algebra import set_sum
from bucklex.solvers.linear.direct import DirectSolver, System
from bucklex.solvers.operator import Assembled
from bucklex_forms import stress_stiffness, symmetric_tensor


class AssembledGeometricStiffness:
    """The `interface.GeometricStiffness` of a matrix. On a shell, membrane forces make it."""

    def __init__(
        self, stiffness: AssembledStiffness, prestress: Prestress, load_stiffness: LoadStiffness
    ) -> None:
        self._prestress, self._load_stiffness = prestress, load_stiffness
        physics, self._clock = stiffness.physics, stiffness.clock
        forms, space = physics.coefficients, physics.model.space
        self._stress = stress = fem.Function(prestress.space)
        u, v = map(physics.displacement, (ufl.TrialFunction(space), ufl.TestFunction(space)))
        form = stress_stiffness(symmetric_tensor(stress), u, v) * physics.dx
        self._assembler = MatrixAssembler(
            form, stiffness.conditions, 0.0, lean=is_lean(physics.model), pattern=stiffness.pattern
        )
        self._operator = Assembled(self._assembler.matrix)
        self._by_stress = ModalDerivative(
            form, space, lambda total, *modes: forms.derivative(total, stress, *modes)
        )

    def operator(self, design: DensityField, u: np.ndarray) -> Assembled:
        with self._clock.phase("assembly"):
            set_field(self._stress, self._prestress.values(design, u))
            self._assembler.assemble()
            self._load_stiffness.add_to(self._assembler.matrix)
        return self._operator

    def partials(
        self, design: DensityField, u: np.ndarray, modes: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        return self._prestress.partials(design, u, self._by_stress(design, modes, weights))

    def close(self) -> None:
        self._assembler.close()


class PreloadedStiffness:
    """The `interface.Preloaded` of two matrices."""

    def __init__(
        self, stiffness: AssembledStiffness, geometric: AssembledGeometricStiffness
    ) -> None:
        self._stiffness, self._geometric = stiffness, geometric
        self._sum = matrix = stiffness.filled_pattern().duplicate()
        self._system = System(Assembled(matrix), DirectSolver(matrix, "bucklex_preloaded_"))

    def system(self, design: DensityField, u: np.ndarray) -> System:
        stiffness, geometric = self._stiffness.matrix(design), self._geometric.operator(design, u)
        with self._stiffness.clock.phase("factorization"):
            set_sum(self._sum, stiffness, 1.0, geometric.matrix)
            self._system.solver.update()
        return self._system

    def close(self) -> None:
        self._system.solver.close()
        self._sum.destroy()
