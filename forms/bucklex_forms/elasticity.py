"""Small-strain elasticity."""

from typing import Literal

from ufl import Identity, as_tensor, grad, inner, sym, tr
from ufl.core.expr import Expr


def strain(u: Expr) -> Expr:
    """The linearized strain, sym(grad u)."""
    return sym(grad(u))


def lame_parameters(poisson: float, plane: Literal["stress", "strain"]) -> tuple[float, float]:
    """(lambda, mu) for a unit Young's modulus. Those of plane strain are also those of 3D."""
    shear = 1 / (2 * (1 + poisson))
    if plane == "stress":
        return poisson / (1 - poisson**2), shear
    return poisson / ((1 + poisson) * (1 - 2 * poisson)), shear


def hooke(epsilon: Expr, lame: Expr, shear: Expr) -> Expr:
    """The isotropic stress, lambda tr(epsilon) I + 2 mu epsilon."""
    return lame * tr(epsilon) * Identity(epsilon.ufl_shape[0]) + 2 * shear * epsilon


def energy_density(stress: Expr, epsilon: Expr) -> Expr:
    """The stored energy of a linear material, stress : epsilon / 2."""
    return inner(stress, epsilon) / 2


def symmetric_tensor(voigt: Expr) -> Expr:
    """The tensor of (xx, yy, xy) or (xx, yy, zz, yz, xz, xy), with no factor on the shear."""
    layout = {3: [[0, 2], [2, 1]], 6: [[0, 5, 4], [5, 1, 3], [4, 3, 2]]}[voigt.ufl_shape[0]]
    return as_tensor([[voigt[index] for index in row] for row in layout])


def surface_work(traction: Expr, pressure: Expr, normal: Expr, v: Expr) -> Expr:
    """The work of a traction, and of a pressure that pushes against the outward normal."""
    return inner(traction - pressure * normal, v)
