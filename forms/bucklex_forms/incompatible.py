"""Wilson's incompatible modes, with Taylor's correction for distorted cells."""

from ufl import as_vector, det, diag, inv, sym
from ufl.core.expr import Expr


def bubble_strain(amplitudes: Expr, place: Expr, jacobian: Expr, centre_jacobian: Expr) -> Expr:
    """The strain of `u_i = sum_k amplitudes[i, k] place_k (place_k - 1)`.

    `place` runs from 0 to 1 across the cell. Mapped with the centre's Jacobian, the strain has
    zero mean in any cell, so a uniform stress does no work on it and the patch test holds.
    """
    derivatives = diag(as_vector([2 * coordinate - 1 for coordinate in place]))
    gradient = amplitudes * derivatives * inv(centre_jacobian)
    return sym(gradient) * det(centre_jacobian) / det(jacobian)
