"""The extensions' responses: integrals, and the forms of eigenvalues."""

import numpy as np

from bucklex.discretization.density import DensityField
from bucklex.discretization.extensions.fields import CoupledFields
from bucklex.discretization.interface import Partials
from bucklex.discretization.modal import QuadraticEnergy
from bucklex.discretization.physics.base import FormState, Physics
from bucklex.errors import InputError
from bucklex.extension import Term
from bucklex.runtime.clock import Clock
from bucklex_forms.adjoint import depends_on, tangent


class FormExtensions(CoupledFields):
    """The `interface.Extensions`: the fields, and the responses that may read them."""

    def __init__(self, physics: Physics, clock: Clock) -> None:
        terms = physics.model.terms
        self.functionals = {
            name: FormFunctional(physics, term) for name, term in terms.of("response").items()
        }
        self.kinetic_energies = {
            name: _kinetic_energy(physics, name, term)
            for name, term in terms.of("eigenvalue").items()
        }
        super().__init__(physics, clock)


class FormFunctional:
    """The `interface.Functional` of a form."""

    def __init__(self, physics: Physics, term: Term) -> None:
        state, forms, self._free = FormState(physics), physics.coefficients, physics.model.free
        form, u = term(state), state.unknowns
        self.uses_displacement = depends_on(form, u)
        self.value = forms.integral(form, u)
        self._by_design = forms.sensitivity(form, u)
        self._by_displacement = forms.derivative(form, u, u)

    def partials(self, design: DensityField, u: np.ndarray) -> Partials:
        load = self._by_displacement(design, u) * self._free if self.uses_displacement else None
        return Partials(self._by_design(design, u), load)


def _kinetic_energy(physics: Physics, name: str, term: Term) -> QuadraticEnergy:
    state = FormState(physics)
    form, u = term(state), state.unknowns
    if (bilinear := tangent(form, u)).empty() or depends_on(bilinear, u):
        raise InputError(f"the extension's {name} must be quadratic in u.")
    return QuadraticEnergy(physics.coefficients, form, u)
