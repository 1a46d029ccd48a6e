"""Responses that are integrals of the displacement and the density, with their adjoints."""

from typing import Protocol

import numpy as np
import ufl

from bucklex.analysis.assembly import derivative_by, integral, set_field
from bucklex.analysis.physics import Physics
from bucklex.analysis.response import Response
from bucklex.analysis.statics import Equilibrium
from bucklex_forms.adjoint import depends_on


class Solved(Protocol):
    """Linear or nonlinear statics."""

    cases: list[Equilibrium]
    compliances: list[float]

    def solve(self, loads: np.ndarray) -> np.ndarray: ...

    def residual_slope(self, adjoint: np.ndarray, state: Equilibrium) -> np.ndarray: ...

    def compliance_gradient(self, state: Equilibrium) -> np.ndarray: ...


class Functional:
    def __init__(self, physics: Physics, form: ufl.Form) -> None:
        self._physics, self._value = physics, integral(form)
        self.follows_load = depends_on(form, physics.displacement)
        self._by_density = derivative_by(form, physics.density)
        self._by_displacement = derivative_by(form, physics.displacement)

    def value(self, state: Equilibrium) -> float:
        set_field(self._physics.displacement, state.displacement)
        return self._value()

    def gradient(self, solved: Solved, state: Equilibrium) -> np.ndarray:
        set_field(self._physics.displacement, state.displacement)
        if not self.follows_load:
            return self._by_density()
        explicit, load = self._by_density(), self._by_displacement() * self._physics.model.free
        return explicit - solved.residual_slope(solved.solve(load), state)

    def figure(self, solved: Solved) -> float:
        return sum(map(self.value, self._states(solved)))

    def response(self, solved: Solved) -> Response:
        gradients = [self.gradient(solved, state) for state in self._states(solved)]
        return Response(self.figure(solved), np.sum(gradients, axis=0))

    def _states(self, solved: Solved) -> list[Equilibrium]:
        return solved.cases if self.follows_load else solved.cases[:1]
