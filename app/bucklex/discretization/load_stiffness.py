"""The part of G that comes from pressures which follow their surface. No design changes it."""

from collections.abc import Sequence

import numpy as np
import ufl
from ufl.core.expr import Expr

from bucklex.case.tables.conditions import Hydrostatic, Load
from bucklex.discretization.kernels import DesignCoefficients
from bucklex.model.model import Model
from bucklex.runtime.fenicsx import PETSc, compile_form, dolfinx
from bucklex.solvers.algebra import as_petsc, multiply
from bucklex_forms import pressure_stiffness


def following_pressure(
    forms: DesignCoefficients, load: Load, normal: Expr, u: Expr, v: Expr
) -> Expr:
    if not isinstance(fluid := load.pressure, Hydrostatic):
        return pressure_stiffness(forms.constant(fluid), ufl.zero(len(u)), normal, u, v)
    x = ufl.SpatialCoordinate(forms.density.function_space.mesh)
    gradient = forms.constant(fluid.gradient)
    pressure = ufl.dot(gradient, x - forms.constant(fluid.zero_at))
    is_wet = ufl.conditional(ufl.gt(pressure, 0), 1.0, 0.0)
    return is_wet * pressure_stiffness(pressure, gradient, normal, u, v)


class LoadStiffness:
    """Its matrices are zero at the Dirichlet conditions, and have entries near the loads only."""

    def __init__(self, model: Model, forms: Sequence[ufl.Form]) -> None:
        self._matrices = [dolfinx.fem.petsc.assemble_matrix(compile_form(form)) for form in forms]
        for matrix in self._matrices:
            matrix.assemble()
            with as_petsc(1.0 * model.free) as free:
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
