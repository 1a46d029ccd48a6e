"""The stress that solid material would have in each cell."""

from collections.abc import Sequence

import numpy as np
import ufl

from bucklex.discretization.assembly import VectorAssembler
from bucklex.discretization.cell_stress import CellStress
from bucklex.discretization.density import DensityField
from bucklex.discretization.places import at_corners
from bucklex.discretization.solid.loads import SolidLoading, prestress_of
from bucklex.discretization.solid.physics import Physics
from bucklex.runtime.fenicsx import fem
from bucklex_forms.elasticity import VOIGT_PAIRS, von_mises_squared


class SolidStress(CellStress):
    def __init__(self, physics: Physics, loadings: Sequence[SolidLoading]) -> None:
        self._physics, model, forms = physics, physics.model, physics.coefficients
        state = physics.new_state().of_solid()
        elastic, initial, across = state.stress, prestress_of(loadings, state), 0
        if model.material.plane == "strain":
            across = forms.constant(model.material.poisson) * ufl.tr(elastic) + ufl.tr(initial) / 2
        self._u, self._tensor = state.u, elastic + initial
        self._square = von_mises_squared(self._tensor, across)
        super().__init__(model, forms, forms.density * self._square, state.u, physics.stress_dx)

    def von_mises_at_corners(self, design: DensityField, u: np.ndarray) -> np.ndarray:
        """Unlike a cell's own value, it is the stress at the surface itself."""
        model, forms = self._physics.model, self._physics.coefficients
        test, dx = ufl.TestFunction(model.space)[0], at_corners(model)
        sums = forms.vector(ufl.sqrt(ufl.max_value(self._square, 0)) * test * dx, self._u)
        weights = VectorAssembler(test * dx)()
        is_corner = weights > 1e-6 * model.volumes.min()
        means: np.ndarray = sums(design, u) * is_corner / np.where(is_corner, weights, 1)
        return means[:: model.dimension]

    def tensors(self, design: DensityField, u: np.ndarray) -> np.ndarray:
        physics, pairs = self._physics, VOIGT_PAIRS[self._physics.model.dimension]
        test = ufl.TestFunction(fem.functionspace(physics.model.mesh, ("DG", 0, (len(pairs),))))
        work = ufl.dot(ufl.as_vector([self._tensor[pair] for pair in pairs]), test)
        moments = physics.coefficients.vector(work * physics.stress_dx, self._u)(design, u)
        return np.asarray(moments.reshape(-1, len(pairs)) / self._volumes[:, None])
