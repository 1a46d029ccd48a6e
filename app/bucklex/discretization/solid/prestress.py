"""The stress that causes buckling, as a field, so that G and its derivatives share one value."""

from collections.abc import Sequence

import numpy as np
import ufl
from ufl.core.expr import Expr

from bucklex.discretization.assembly import VectorAssembler
from bucklex.discretization.density import DensityField
from bucklex.discretization.solid.loads import SolidLoading, prestress_of
from bucklex.discretization.solid.physics import Physics
from bucklex.runtime.fenicsx import fem
from bucklex.runtime.parallel import global_max
from bucklex_forms.adjoint import partial
from bucklex_forms.elasticity import symmetric_tensor


class Prestress:
    """Its values are those of the physics's `stress_space`."""

    def __init__(self, physics: Physics, loadings: Sequence[SolidLoading]) -> None:
        model, forms, state = physics.model, physics.coefficients, physics.new_stress_state()
        may_cancel = any(each.may_cancel for each in loadings)
        stiffness_per_length = model.material.modulus * model.material.depth / model.cell_size
        self._noise, self._free = 1e-10 * stiffness_per_length * may_cancel, model.free
        ones, weight = (fem.Function(physics.stress_space) for _ in range(2))

        def work_of(stress: Expr) -> ufl.Form:
            return ufl.inner(stress, symmetric_tensor(weight)) * physics.stress_dx

        # The stress space's mass matrix is diagonal, so projecting on it is a division.
        ones.x.array[:] = 1
        self._mass = VectorAssembler(partial(work_of(symmetric_tensor(ones)), weight))()
        work = work_of(physics.thickness * (state.stress + prestress_of(loadings, state)))
        self._moments = forms.derivative(work, weight, state.u)
        self._by_displacement = forms.derivative(work, state.u, state.u, weight)
        self._by_design = forms.sensitivity(work, state.u, weight)

    def values(self, design: DensityField, u: np.ndarray) -> np.ndarray:
        stress: np.ndarray = self._moments(design, u) / self._mass
        # Free expansion and a rigid motion leave only rounding, which must not seem to buckle.
        if self._noise and global_max(np.abs(stress)) < self._noise * global_max(np.abs(u)):
            stress[:] = 0
        return stress

    def partials(
        self, design: DensityField, u: np.ndarray, by_stress: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Of a function with that derivative by the values: by the design, and by u."""
        inputs = design, u, by_stress / self._mass
        return self._by_design(*inputs), self._by_displacement(*inputs) * self._free
