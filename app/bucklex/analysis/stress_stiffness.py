"""The stress stiffness G of a displacement, and the derivatives of products with it."""

from collections.abc import Sequence

import numpy as np
import ufl

from bucklex.analysis.assembly import MatrixAssembler, VectorAssembler, derivative_by, set_field
from bucklex.analysis.loads import Loading, prestress_of
from bucklex.analysis.physics import Physics
from bucklex.analysis.stiffness import Stiffness
from bucklex.runtime.fenicsx import fem
from bucklex.runtime.parallel import global_max
from bucklex_forms.adjoint import modal_sum, partial
from bucklex_forms.buckling import stress_stiffness
from bucklex_forms.elasticity import symmetric_tensor


class StressStiffness:
    """The stress is stored as a field, so G and its derivatives share one value of it."""

    def __init__(self, physics: Physics, stiffness: Stiffness, loadings: Sequence[Loading]) -> None:
        self._physics, self._modal = physics, stiffness.modal
        model = physics.model
        may_cancel = any(each.may_cancel for each in loadings)
        stiffness_per_length = model.material.modulus * float(physics.thickness) / model.cell_size
        self._noise = 1e-10 * stiffness_per_length * may_cancel
        space, stress_space = physics.model.space, physics.stress_space
        self._stress, self._weight = fem.Function(stress_space), fem.Function(stress_space)
        trial, test = ufl.TrialFunction(space), ufl.TestFunction(space)
        form = stress_stiffness(symmetric_tensor(self._stress), trial, test) * physics.dx
        self._assembler = MatrixAssembler(form, stiffness.conditions, 0.0, lean=stiffness.is_lean)
        self.matrix = self._assembler.matrix

        def work_of(stress: ufl.core.expr.Expr) -> ufl.Form:
            return ufl.inner(stress, symmetric_tensor(self._weight)) * physics.stress_dx

        # The stress space's mass matrix is diagonal, so projecting on it is a division.
        self._stress.x.array[:] = 1
        self._mass = VectorAssembler(
            partial(work_of(symmetric_tensor(self._stress)), self._weight)
        )()
        state = physics.state(scale=physics.stress_scale)
        work = work_of(physics.thickness * (state.stress + prestress_of(loadings, state)))
        self._moments = derivative_by(work, self._weight)
        self._by_displacement = derivative_by(work, physics.displacement)
        self._by_density = derivative_by(work, physics.density)
        self._by_stress = derivative_by(modal_sum(form, self._modal.fields), self._stress)

    def assemble(self, u: np.ndarray) -> None:
        set_field(self._physics.displacement, u)
        stress = self._moments() / self._mass
        # Free expansion and a rigid motion leave only rounding, which must not seem to buckle.
        if self._noise and global_max(np.abs(stress)) < self._noise * global_max(np.abs(u)):
            stress[:] = 0
        set_field(self._stress, stress)
        self._assembler.assemble()

    def slopes(
        self, u: np.ndarray, modes: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The derivatives of the weighted sum of mode . G mode, by the density and by u."""
        set_field(self._weight, self._modal(self._by_stress, modes, weights) / self._mass)
        set_field(self._physics.displacement, u)
        return self._by_density(), self._by_displacement() * self._physics.model.free

    def close(self) -> None:
        self._assembler.close()
