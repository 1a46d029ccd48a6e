"""The geometric stiffness G of a displacement, and the derivatives of products with it."""

import numpy as np
import ufl

from bucklex.discretization.assembly import MatrixAssembler, set_field
from bucklex.discretization.density import DensityField
from bucklex.discretization.load_stiffness import LoadStiffness
from bucklex.discretization.modal import mode_inputs, weighted_sum
from bucklex.discretization.solid.physics import Physics
from bucklex.discretization.solid.prestress import Prestress
from bucklex.discretization.solid.stiffness import SolidStiffness
from bucklex.runtime.clock import Clock
from bucklex.runtime.fenicsx import fem
from bucklex.solvers.operator import Assembled
from bucklex_forms.adjoint import modal_sum
from bucklex_forms.buckling import stress_stiffness
from bucklex_forms.elasticity import symmetric_tensor


class SolidGeometricStiffness:
    def __init__(
        self,
        physics: Physics,
        stiffness: SolidStiffness,
        prestress: Prestress,
        of_loads: LoadStiffness,
        clock: Clock,
    ) -> None:
        self._of_loads = of_loads
        self._prestress, self._clock, space = prestress, clock, physics.model.space
        modes, self._stress = mode_inputs(space), fem.Function(physics.stress_space)
        trial, test = ufl.TrialFunction(space), ufl.TestFunction(space)
        form = stress_stiffness(symmetric_tensor(self._stress), trial, test) * physics.dx
        self._assembler = MatrixAssembler(
            form, stiffness.conditions, 0.0, lean=stiffness.is_lean, pattern=stiffness.pattern
        )
        self._operator = Assembled(self._assembler.matrix)
        quadratic = modal_sum(form, modes)
        self._by_stress = physics.coefficients.derivative(quadratic, self._stress, *modes)

    def operator(self, design: DensityField, u: np.ndarray) -> Assembled:
        with self._clock.phase("assembly"):
            set_field(self._stress, self._prestress.values(design, u))
            self._assembler.assemble()
            self._of_loads.add_to(self._assembler.matrix)
        return self._operator

    def partials(
        self, design: DensityField, u: np.ndarray, modes: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        by_stress = weighted_sum(lambda batch: self._by_stress(design, *batch), modes, weights)
        return self._prestress.partials(design, u, by_stress)

    def close(self) -> None:
        self._assembler.close()
