"""The stress that solid material would have in each cell, and a smooth bound on its peak."""

import numpy as np
import ufl

from bucklex.analysis.assembly import VectorAssembler, set_field
from bucklex.analysis.functionals import Functional
from bucklex.analysis.loads import prestress_of
from bucklex.analysis.physics import Physics
from bucklex.analysis.places import at_corners
from bucklex.analysis.response import Response
from bucklex.analysis.statics import Equilibrium, Statics
from bucklex.runtime.fenicsx import fem
from bucklex.runtime.parallel import global_max, global_sum
from bucklex_forms.elasticity import VOIGT_PAIRS, von_mises_squared


class Stress:
    """Von Mises stresses are relaxed by sqrt(density), so that void has none."""

    def __init__(self, physics: Physics, statics: Statics) -> None:
        self._physics, self._statics, model = physics, statics, physics.model
        self._solid = physics.state(scale=ufl.as_ufl(1.0))
        self._weight, cell = fem.Function(model.cell_space), ufl.TestFunction(model.cell_space)
        self._volumes = VectorAssembler(cell * physics.stress_dx)()
        squares = [physics.density * self._square(state) for state in statics.cases]
        self._squares = [VectorAssembler(square * cell * physics.stress_dx) for square in squares]
        self._sums = [Functional(physics, s * self._weight * physics.stress_dx) for s in squares]
        self._known_for: list[Equilibrium] | None = None

    def von_mises(self) -> np.ndarray:
        """A row for each load case."""
        if self._known_for is not self._statics.cases:
            self._known = np.sqrt(np.maximum(self._integrals(self._squares) / self._volumes, 0))
            self._known_for = self._statics.cases
        return self._known

    def von_mises_at_corners(self) -> np.ndarray:
        """The mean over the cells at each owned node, in the worst load case; 0 between corners.

        Unlike a cell's own value, it is the stress at the surface itself.
        """
        model = self._physics.model
        test, dx = ufl.TestFunction(model.space)[0], at_corners(model)
        squares = (ufl.max_value(self._square(state), 0) for state in self._statics.cases)
        sums = self._integrals([VectorAssembler(ufl.sqrt(s) * test * dx) for s in squares])
        weights = VectorAssembler(test * dx)()
        is_corner = weights > 1e-6 * model.volumes.min()
        means = sums.max(axis=0) * is_corner / np.where(is_corner, weights, 1)
        return means[:: model.dimension]

    def tensors(self) -> np.ndarray:
        """[load case, cell, component in Voigt order]. They are not relaxed."""
        model, pairs = self._physics.model, VOIGT_PAIRS[self._physics.model.dimension]
        test = ufl.TestFunction(fem.functionspace(model.mesh, ("DG", 0, (len(pairs),))))
        moments = []
        for state in self._statics.cases:
            stress = self._solid.stress + prestress_of(state.loadings, self._solid)
            work = ufl.dot(ufl.as_vector([stress[pair] for pair in pairs]), test)
            moments.append(VectorAssembler(work * self._physics.stress_dx))
        shape = len(moments), len(self._volumes), len(pairs)
        return self._integrals(moments).reshape(shape) / self._volumes[:, None]

    def norm(self, exponent: float) -> Response:
        """The p-norm over all cells and load cases."""
        stresses, gradient = self.von_mises(), np.zeros_like(self._volumes)
        if not (peak := global_max(stresses)):
            return Response(0.0, gradient)
        norm = peak * global_sum((stresses / peak) ** exponent) ** (1 / exponent)
        for row, weighted, state in zip(stresses, self._sums, self._statics.cases, strict=True):
            self._weight.x.array[:] = (row / norm) ** (exponent - 2) / (2 * norm * self._volumes)
            gradient += weighted.gradient(self._statics, state)
        return Response(norm, gradient)

    def _integrals(self, by_case: list[VectorAssembler]) -> np.ndarray:
        rows = []
        for assemble, state in zip(by_case, self._statics.cases, strict=True):
            set_field(self._physics.displacement, state.displacement)
            rows.append(assemble())
        return np.array(rows)

    def _square(self, state: Equilibrium) -> ufl.core.expr.Expr:
        material, elastic = self._physics.model.material, self._solid.stress
        initial, across = prestress_of(state.loadings, self._solid), 0
        if material.plane == "strain":
            poisson = self._physics.constant(material.poisson)
            across = poisson * ufl.tr(elastic) + ufl.tr(initial) / 2
        return von_mises_squared(elastic + initial, across)
