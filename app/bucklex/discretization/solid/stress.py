"""The stress that solid material would have in each cell."""

from collections.abc import Sequence

import numpy as np
import ufl
from ufl.core.expr import Expr

from bucklex.discretization.cell_stress import CellStress
from bucklex.discretization.solid.incompatible import strain_of_bubbles
from bucklex.discretization.solid.loads import SolidLoading, prestress_of
from bucklex.discretization.solid.physics import Physics
from bucklex_forms.elasticity import von_mises_squared


class SolidStress(CellStress):
    def __init__(self, physics: Physics, loadings: Sequence[SolidLoading]) -> None:
        self._physics, forms = physics, physics.coefficients
        self._state = state = physics.new_state().of_solid()
        self._initial = prestress_of(loadings, state)
        tensor, square = state.stress + self._initial, self._square_of(state.stress)
        super().__init__(
            physics.model, forms, tensor, square, forms.relaxation, state.u, physics.stress_dx
        )

    def _square_of(self, elastic: Expr) -> Expr:
        material, across = self._physics.model.material, 0
        if material.plane == "strain":
            poisson = self._physics.coefficients.constant(material.poisson)
            across = poisson * ufl.tr(elastic) + ufl.tr(self._initial) / 2
        return von_mises_squared(elastic + self._initial, across)

    def _square_at_corners(self, u: np.ndarray) -> Expr:
        if self._physics.model.element != "incompatible":
            return super()._square_at_corners(u)
        state = self._state
        return self._square_of(state.hooke(state.strain + strain_of_bubbles(self._physics, u)))
