"""Hyperelastic energies of the displacement gradient H, so that F = I + H."""

from ufl import Identity, conditional, det, gt, inner, inv, ln, sym, tanh, tr
from ufl.core.expr import Expr

from bucklex_forms.elasticity import energy_density, hooke


def green_lagrange(gradient: Expr) -> Expr:
    """(F^T F - I) / 2, written so that a small strain keeps its digits."""
    return sym(gradient) + gradient.T * gradient / 2


def st_venant_kirchhoff(gradient: Expr, moduli: Expr) -> Expr:
    """Hooke's energy, of the Green-Lagrange strain."""
    strain = green_lagrange(gradient)
    return energy_density(hooke(strain, moduli), strain)


def neo_hookean(gradient: Expr, moduli: Expr) -> Expr:
    """mu (tr E - ln J) + lambda (ln J)^2 / 2."""
    log_volume = ln(det(Identity(gradient.ufl_shape[0]) + gradient))
    stretch = tr(gradient) + inner(gradient, gradient) / 2
    return moduli[1] * (stretch - log_volume) + moduli[0] * log_volume**2 / 2


def from_imperfect_shape(gradient: Expr, imperfection: Expr) -> Expr:
    """H, when the stress-free shape is the mesh moved by a field with that gradient."""
    return gradient * inv(Identity(gradient.ufl_shape[0]) + imperfection)


def solidity(scale: Expr) -> Expr:
    """0 where the material has under a hundredth of its stiffness, and 1 above."""
    step = (tanh(5.0) + tanh(500 * (scale - 0.01))) / (tanh(5.0) + 1)
    return conditional(gt(scale, 0.1), 1.0, step)


def blended(nonlinear: Expr, gradient: Expr, share: Expr, moduli: Expr) -> Expr:
    """Void takes the linear energy, which cannot invert. `nonlinear` is of share * gradient."""
    strain = sym(gradient)
    return nonlinear + (1 - share**2) * energy_density(hooke(strain, moduli), strain)
