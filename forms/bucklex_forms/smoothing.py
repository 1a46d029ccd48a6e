"""The Helmholtz filter."""

from ufl import grad, inner
from ufl.core.expr import Expr


def diffusion(radius: Expr, u: Expr, v: Expr) -> Expr:
    """The term that makes u - length^2 div grad u = x smooth like a hat of this radius.

    With length = radius / (2 sqrt 3), both kernels have the same second moment in 1D.
    """
    return radius**2 / 12 * inner(grad(u), grad(v))
