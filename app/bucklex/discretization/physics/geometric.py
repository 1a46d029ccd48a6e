"""What makes the geometric stiffness G: the stress, and pressures that follow their surface."""

from collections.abc import Sequence

import basix.ufl
import numpy as np
import ufl
from ufl.core.expr import Expr

from bucklex.case.tables.conditions import Hydrostatic, Load
from bucklex.discretization.assembly import VectorAssembler
from bucklex.discretization.density import DensityField
from bucklex.discretization.physics.arms import lever_terms
from bucklex.discretization.physics.base import FormState, Physics
from bucklex.discretization.physics.loads import FormLoading, prestress_of
from bucklex.discretization.physics.materials import with_scale
from bucklex.runtime.fenicsx import PETSc, compile_form, dolfinx, fem
from bucklex.runtime.parallel import global_max
from bucklex.solvers.algebra import as_petsc, multiply
from bucklex_forms import pressure_stiffness
from bucklex_forms.adjoint import partial
from bucklex_forms.elasticity import VOIGT_PAIRS, symmetric_tensor

_ROUNDING = 1e-10  # Of the stress that the largest displacement would cause in one cell.


class Prestress:
    """The stress times the thickness, in Voigt order, at the points of `physics.stress_dx`.

    It is a field, so that G and its derivatives use the same values.
    """

    def __init__(self, physics: Physics, loading: FormLoading) -> None:
        model, forms = physics.model, physics.coefficients
        state = with_scale(FormState(physics), forms.stress_scale)
        self._model, self.space, u = model, stress_space(physics), state.unknowns
        self._may_cancel = model.is_shell or loading.may_cancel
        stiffness = global_max(model.sections.young) * global_max(model.sections.thickness)
        self._noise = _ROUNDING * stiffness / model.cell_size
        ones, weight = fem.Function(self.space), fem.Function(self.space)

        def work_of(stress: Expr) -> ufl.Form:
            return ufl.inner(stress, symmetric_tensor(weight)) * physics.stress_dx

        # The stress space's mass matrix is diagonal, so projecting on it is a division.
        ones.x.array[:] = 1
        self._mass = VectorAssembler(partial(work_of(symmetric_tensor(ones)), weight))()
        work = work_of(stress := state.thickness * (state.stress + prestress_of([loading], state)))
        self._moments = forms.derivative(work, weight, u)
        self._by_displacement = forms.derivative(work, u, u, weight)
        self._by_design = forms.sensitivity(work_of(forms.at_fixed_volume * stress), u, weight)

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


def stress_space(physics: Physics) -> fem.FunctionSpace:
    model, degree = physics.model, physics.stress_dx.metadata()["quadrature_degree"]
    shape = (len(VOIGT_PAIRS[model.dimension]),)
    if model.degree == 1:
        return fem.functionspace(model.mesh, ("DG", 0, shape))
    element = basix.ufl.quadrature_element(model.shape.name, shape, degree=degree)
    return fem.functionspace(model.mesh, element)


class LoadStiffness:
    """The part of G that comes from pressures which follow their surface. No design changes it.

    Its matrices are zero at the Dirichlet conditions, and have entries near the loads only.
    """

    def __init__(self, physics: Physics, loads: Sequence[Load]) -> None:
        self.levers = lever_terms(physics, loads)  # Those of remote forces, which are dense.
        forms = [compile_form(_pressure_form(physics, load)) for load in loads if load.follow]
        self._matrices = [dolfinx.fem.petsc.assemble_matrix(form) for form in forms]
        for matrix in self._matrices:
            matrix.assemble()
            with as_petsc(1.0 * physics.model.free) as free:
                matrix.diagonalScale(free, free)

    def add_to(self, geometric: PETSc.Mat) -> None:
        for matrix in self._matrices:
            geometric.axpy(1.0, matrix, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
            geometric.setOption(PETSc.Mat.Option.SYMMETRIC, True)

    def add_product(self, product: np.ndarray, block: np.ndarray) -> None:
        for matrix in self._matrices:
            product += multiply(matrix, block)

    def close(self) -> None:
        for matrix in self._matrices:
            matrix.destroy()


def _pressure_form(physics: Physics, load: Load) -> ufl.Form:
    model, constant = physics.model, physics.coefficients.constant
    u = physics.displacement(ufl.TrialFunction(model.space))
    v = physics.displacement(ufl.TestFunction(model.space))
    normal, ds = physics.pressed_surface(load)
    if not isinstance(fluid := load.pressure, Hydrostatic):
        return pressure_stiffness(constant(fluid), ufl.zero(len(u)), normal, u, v) * ds
    gradient = constant(fluid.gradient)
    pressure = ufl.dot(gradient, ufl.SpatialCoordinate(model.mesh) - constant(fluid.zero_at))
    is_wet = ufl.conditional(ufl.gt(pressure, 0), 1.0, 0.0)
    return is_wet * pressure_stiffness(pressure, gradient, normal, u, v) * ds
