"""The part of G that comes from pressures which follow their surface. No design changes it."""

from collections.abc import Sequence

import numpy as np
import ufl

from bucklex.case.tables.conditions import Hydrostatic, Load
from bucklex.discretization.physics.base import Physics
from bucklex.runtime.fenicsx import PETSc, compile_form, dolfinx
from bucklex.solvers.algebra import as_petsc, multiply
from bucklex_forms import pressure_stiffness


class LoadStiffness:
    """A matrix for each such load, which is zero at the Dirichlet conditions and far from it."""

    def __init__(self, physics: Physics, loads: Sequence[Load]) -> None:
        forms = [compile_form(_form_of(physics, load)) for load in loads if load.follow]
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


def _form_of(physics: Physics, load: Load) -> ufl.Form:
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
