"""Responses that are integrals of the displacement and the density, with their adjoints."""

from typing import Protocol

import numpy as np
import ufl

from bucklex.analysis.assembly import VectorAssembler, derivative_by, integral, set_field
from bucklex.analysis.physics import Physics
from bucklex.analysis.response import Response
from bucklex.analysis.statics import Equilibrium
from bucklex.runtime.fenicsx import fem
from bucklex.runtime.parallel import global_max, global_sum
from bucklex_forms.adjoint import depends_on
from bucklex_forms.elasticity import von_mises_squared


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


class Stress:
    """The solid's von Mises stress in each cell, relaxed by sqrt(density) so that void has none."""

    def __init__(self, physics: Physics, cases: list[Equilibrium]) -> None:
        self._physics, model = physics, physics.model
        self._weight, cell = fem.Function(model.cell_space), ufl.TestFunction(model.cell_space)
        self._volumes = VectorAssembler(cell * physics.stress_dx)()
        squares = [physics.density * self._square(state) for state in cases]
        self._squares = [VectorAssembler(square * cell * physics.stress_dx) for square in squares]
        self._sums = [Functional(physics, s * self._weight * physics.stress_dx) for s in squares]

    def by_cell(self, solved: Solved) -> np.ndarray:
        """A row for each load case."""
        rows = []
        for square, state in zip(self._squares, solved.cases, strict=True):
            set_field(self._physics.displacement, state.displacement)
            rows.append(np.sqrt(np.maximum(square() / self._volumes, 0)))
        return np.array(rows)

    def norm(self, solved: Solved, exponent: float) -> Response:
        """The p-norm over all cells and load cases: a smooth bound on the peak."""
        stresses, gradient = self.by_cell(solved), np.zeros_like(self._volumes)
        if not (peak := global_max(stresses)):
            return Response(0.0, gradient)
        norm = peak * global_sum((stresses / peak) ** exponent) ** (1 / exponent)
        for row, weighted, state in zip(stresses, self._sums, solved.cases, strict=True):
            self._weight.x.array[:] = (row / norm) ** (exponent - 2) / (2 * norm * self._volumes)
            gradient += weighted.gradient(solved, state)
        return Response(norm, gradient)

    def _square(self, state: Equilibrium) -> ufl.core.expr.Expr:
        physics, material = self._physics, self._physics.model.material
        solid = physics.state(scale=ufl.as_ufl(1.0))
        initial = sum(
            (loading.prestress(solid.scale) for loading in state.loadings), 0 * solid.strain
        )
        across = 0
        if material.plane == "strain":
            across = physics.constant(material.poisson) * ufl.tr(solid.stress) + ufl.tr(initial) / 2
        return von_mises_squared(solid.stress + initial, across)
