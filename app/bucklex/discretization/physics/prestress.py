"""The stress that causes buckling, as a field, so that G and its derivatives share one value."""

import basix.ufl
import numpy as np
import ufl
from ufl.core.expr import Expr

from bucklex.discretization.assembly import VectorAssembler
from bucklex.discretization.density import DensityField
from bucklex.discretization.physics.base import FormState, Physics
from bucklex.discretization.physics.loads import FormLoading, prestress_of
from bucklex.discretization.physics.materials import with_scale
from bucklex.runtime.fenicsx import fem
from bucklex.runtime.parallel import global_max
from bucklex_forms.adjoint import partial
from bucklex_forms.elasticity import VOIGT_PAIRS, symmetric_tensor

_ROUNDING = 1e-10  # Of the stress that the largest displacement would cause in one cell.


class Prestress:
    """The stress times the thickness, in Voigt order, at the points of `physics.stress_dx`."""

    def __init__(self, physics: Physics, loading: FormLoading) -> None:
        model, forms = physics.model, physics.coefficients
        state = with_scale(FormState(physics), forms.stress_scale)
        self._model, self.space, u = model, _stress_space(physics), state.unknowns
        self._may_cancel = model.is_shell or loading.may_cancel
        stiffness = model.material.modulus * global_max(model.sections.thickness)
        self._noise = _ROUNDING * stiffness / model.cell_size
        ones, weight = fem.Function(self.space), fem.Function(self.space)

        def work_of(stress: Expr) -> ufl.Form:
            return ufl.inner(stress, symmetric_tensor(weight)) * physics.stress_dx

        # The stress space's mass matrix is diagonal, so projecting on it is a division.
        ones.x.array[:] = 1
        self._mass = VectorAssembler(partial(work_of(symmetric_tensor(ones)), weight))()
        work = work_of(state.thickness * (state.stress + prestress_of([loading], state)))
        self._moments = forms.derivative(work, weight, u)
        self._by_displacement = forms.derivative(work, u, u, weight)
        self._by_design = forms.sensitivity(work, u, weight)

    def values(self, design: DensityField, u: np.ndarray) -> np.ndarray:
        stress: np.ndarray = self._moments(design, u) / self._mass
        # Free expansion, a rigid motion and the bending of a plate leave only rounding, which must
        # not seem to buckle.
        moved = u.reshape(-1, self._model.components)[:, : self._model.dimension]
        if self._may_cancel and global_max(abs(stress)) < self._noise * global_max(abs(moved)):
            stress[:] = 0
        return stress

    def partials(
        self, design: DensityField, u: np.ndarray, by_stress: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The derivatives by the design and by u, of a function with that one by the values."""
        inputs = design, u, by_stress / self._mass
        return self._by_design(*inputs), self._by_displacement(*inputs) * self._model.free


def _stress_space(physics: Physics) -> fem.FunctionSpace:
    model, degree = physics.model, physics.stress_dx.metadata()["quadrature_degree"]
    shape = (len(VOIGT_PAIRS[model.dimension]),)
    if model.degree == 1:
        return fem.functionspace(model.mesh, ("DG", 0, shape))
    element = basix.ufl.quadrature_element(model.shape.name, shape, degree=degree)
    return fem.functionspace(model.mesh, element)
