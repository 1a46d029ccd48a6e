"""A flat Reissner-Mindlin plate. `w` is its deflection, and `theta` the tilt of its normal."""

from ufl import grad, inner
from ufl.core.expr import Expr

from bucklex_forms.elasticity import Moduli, energy_density, hooke, strain

_SHEAR_CORRECTION = 5 / 6


def bending_energy(theta: Expr, moduli: Moduli, thickness: Expr | float) -> Expr:
    """Per unit area: `t^3 / 24 C kappa : kappa`, with the curvature `kappa = strain(theta)`.

    The moduli are those of plane stress.
    """
    curvature = strain(theta)
    return thickness**3 / 12 * energy_density(hooke(curvature, moduli), curvature)


def transverse_shear_energy(
    gamma: Expr, shear_modulus: Expr | float, thickness: Expr | float, softening: Expr | float = 0
) -> Expr:
    """Per unit area: `5/12 G t^3 / (t^2 + softening^2) |gamma|^2`, with `gamma = grad w - theta`.

    A `softening` length of a fraction of the cell's keeps an element from locking.
    """
    stiffness = _SHEAR_CORRECTION * shear_modulus * thickness**3 / (thickness**2 + softening**2)
    return stiffness * inner(gamma, gamma) / 2


def membrane_stiffness(forces: Expr, w: Expr, v: Expr) -> Expr:
    """The geometric stiffness of the forces in the plane, per unit length: `grad(w) N grad(v)`."""
    return inner(forces * grad(w), grad(v))
