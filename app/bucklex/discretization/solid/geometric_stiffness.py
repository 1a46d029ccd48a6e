"""The geometric stiffness G of a displacement, and the derivatives of products with it."""

from collections.abc import Sequence

import numpy as np
import ufl
from ufl.core.expr import Expr

from bucklex.discretization.assembly import MatrixAssembler, VectorAssembler, set_field
from bucklex.discretization.density import DensityField
from bucklex.discretization.modal import mode_inputs, weighted_sum
from bucklex.discretization.solid.loads import SolidLoading, prestress_of
from bucklex.discretization.solid.physics import Physics
from bucklex.discretization.solid.stiffness import SolidStiffness
from bucklex.runtime.clock import Clock
from bucklex.runtime.fenicsx import fem
from bucklex.runtime.parallel import global_max
from bucklex.solvers.operator import Assembled
from bucklex_forms.adjoint import modal_sum, partial
from bucklex_forms.buckling import stress_stiffness
from bucklex_forms.elasticity import symmetric_tensor


class SolidGeometricStiffness:
    """The stress is stored as a field, so G and its derivatives share one value of it."""

    def __init__(
        self,
        physics: Physics,
        stiffness: SolidStiffness,
        loadings: Sequence[SolidLoading],
        clock: Clock,
    ) -> None:
        model, forms = physics.model, physics.coefficients
        self._clock, self._free = clock, model.free
        may_cancel = any(each.may_cancel for each in loadings)
        stiffness_per_length = model.material.modulus * model.material.depth / model.cell_size
        self._noise = 1e-10 * stiffness_per_length * may_cancel
        state, modes = physics.new_stress_state(), mode_inputs(model.space)
        self._stress, weight = (fem.Function(physics.stress_space) for _ in range(2))
        trial, test = ufl.TrialFunction(model.space), ufl.TestFunction(model.space)
        form = stress_stiffness(symmetric_tensor(self._stress), trial, test) * physics.dx
        self._assembler = MatrixAssembler(form, stiffness.conditions, 0.0, lean=stiffness.is_lean)
        self._operator = Assembled(self._assembler.matrix)

        def work_of(stress: Expr) -> ufl.Form:
            return ufl.inner(stress, symmetric_tensor(weight)) * physics.stress_dx

        # The stress space's mass matrix is diagonal, so projecting on it is a division.
        self._stress.x.array[:] = 1
        self._mass = VectorAssembler(partial(work_of(symmetric_tensor(self._stress)), weight))()
        work = work_of(physics.thickness * (state.stress + prestress_of(loadings, state)))
        self._moments = forms.derivative(work, weight, state.u)
        self._by_displacement = forms.derivative(work, state.u, state.u, weight)
        self._by_design = forms.sensitivity(work, state.u, weight)
        self._by_stress = forms.derivative(modal_sum(form, modes), self._stress, *modes)

    def operator(self, design: DensityField, u: np.ndarray) -> Assembled:
        with self._clock.phase("assembly"):
            stress = self._moments(design, u) / self._mass
            # Free expansion and a rigid motion leave only rounding, which must not seem to buckle.
            if self._noise and global_max(np.abs(stress)) < self._noise * global_max(np.abs(u)):
                stress[:] = 0
            set_field(self._stress, stress)
            self._assembler.assemble()
        return self._operator

    def partials(
        self, design: DensityField, u: np.ndarray, modes: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        by_stress = weighted_sum(lambda batch: self._by_stress(design, *batch), modes, weights)
        inputs = design, u, by_stress / self._mass
        return self._by_design(*inputs), self._by_displacement(*inputs) * self._free

    def close(self) -> None:
        self._assembler.close()
