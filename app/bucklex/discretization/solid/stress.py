"""The stress that solid material would have in each cell."""

from collections.abc import Sequence

import ufl

from bucklex.discretization.cell_stress import CellStress
from bucklex.discretization.solid.loads import SolidLoading, prestress_of
from bucklex.discretization.solid.physics import Physics
from bucklex_forms.elasticity import von_mises_squared


class SolidStress(CellStress):
    def __init__(self, physics: Physics, loadings: Sequence[SolidLoading]) -> None:
        model, forms = physics.model, physics.coefficients
        state = physics.new_state().of_solid()
        elastic, initial, across = state.stress, prestress_of(loadings, state), 0
        if model.material.plane == "strain":
            across = forms.constant(model.material.poisson) * ufl.tr(elastic) + ufl.tr(initial) / 2
        square = von_mises_squared(tensor := elastic + initial, across)
        super().__init__(model, forms, tensor, square, forms.density, state.u, physics.stress_dx)
