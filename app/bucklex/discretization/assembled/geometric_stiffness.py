"""The geometric stiffness G of a displacement, and the derivatives of products with it."""

import numpy as np
import ufl

from bucklex.discretization.assembled.stiffness import AssembledStiffness
from bucklex.discretization.assembly import MatrixAssembler, set_field
from bucklex.discretization.density import DensityField
from bucklex.discretization.modal import ModalDerivative
from bucklex.discretization.physics.base import Physics
from bucklex.discretization.physics.load_stiffness import LoadStiffness
from bucklex.discretization.physics.prestress import Prestress
from bucklex.discretization.solver_choice import is_lean
from bucklex.runtime.clock import Clock
from bucklex.runtime.fenicsx import fem
from bucklex.solvers.operator import Assembled
from bucklex_forms import stress_stiffness, symmetric_tensor


class AssembledGeometricStiffness:
    """The `interface.GeometricStiffness` of a matrix. On a shell, membrane forces make it."""

    def __init__(
        self,
        physics: Physics,
        stiffness: AssembledStiffness,
        prestress: Prestress,
        load_stiffness: LoadStiffness,
        clock: Clock,
    ) -> None:
        self._prestress, self._load_stiffness, self._clock = prestress, load_stiffness, clock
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
