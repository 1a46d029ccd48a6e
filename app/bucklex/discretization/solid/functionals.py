"""Integrals of the design and the displacement, with their partial derivatives."""

import numpy as np

from bucklex.discretization.density import DensityField
from bucklex.discretization.interface import Partials
from bucklex.discretization.solid.physics import Physics
from bucklex.extension import Term
from bucklex_forms.adjoint import depends_on


class SolidFunctional:
    def __init__(self, physics: Physics, term: Term) -> None:
        state, forms, self._free = physics.new_state(), physics.coefficients, physics.model.free
        form, u = term(state), state.u
        self.uses_displacement = depends_on(form, u)
        self._value = forms.integral(form, u)
        self._by_design = forms.sensitivity(form, u)
        self._by_displacement = forms.derivative(form, u, u)

    def value(self, design: DensityField, u: np.ndarray) -> float:
        return self._value(design, u)

    def partials(self, design: DensityField, u: np.ndarray) -> Partials:
        load = self._by_displacement(design, u) * self._free if self.uses_displacement else None
        return Partials(self._by_design(design, u), load)
