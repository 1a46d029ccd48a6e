"""The matrix M of an extension's eigenvalue, K mode = value M mode."""

import numpy as np

from bucklex.discretization.assembly import MatrixAssembler
from bucklex.discretization.density import DensityField
from bucklex.discretization.modal import mode_inputs, weighted_sum
from bucklex.discretization.solid.physics import Physics
from bucklex.discretization.solid.stiffness import SolidStiffness
from bucklex.errors import InputError
from bucklex.extension import Term
from bucklex.solvers.operator import Assembled
from bucklex_forms.adjoint import depends_on, modal_sum, tangent


class SolidMass:
    def __init__(self, physics: Physics, stiffness: SolidStiffness, name: str, term: Term) -> None:
        self._stiffness, self._coefficients = stiffness, physics.coefficients
        state, modes = physics.new_state(), mode_inputs(physics.model.space)
        self._form = tangent(term(state), state.u)
        if self._form.empty() or depends_on(self._form, state.u):
            raise InputError(f"the extension's {name} must be quadratic in u.")
        self._sensitivity = self._coefficients.sensitivity(modal_sum(self._form, modes), *modes)
        self._assembler: MatrixAssembler | None = None

    def negated(self, design: DensityField) -> Assembled:
        if self._assembler is None:
            stiffness = self._stiffness
            pattern = stiffness.matrix(design)  # The form may leave out some cells.
            self._assembler = MatrixAssembler(
                -self._form, stiffness.conditions, 0.0, lean=stiffness.is_lean, pattern=pattern
            )
            self._operator = Assembled(self._assembler.matrix)
        self._coefficients.bind(design)
        self._assembler.assemble()
        return self._operator

    def modal_sensitivity(
        self, design: DensityField, modes: np.ndarray, weights: np.ndarray
    ) -> np.ndarray:
        return weighted_sum(lambda batch: self._sensitivity(design, *batch), modes, weights)

    def close(self) -> None:
        if self._assembler:
            self._assembler.close()
