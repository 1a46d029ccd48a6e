"""The Helmholtz filter."""

from ufl import grad, inner
from ufl.core.expr import Expr


def diffusion(radius: Expr, u: Expr, v: Expr) -> Expr:
    """`length^2 grad(u) . grad(v)`, of the filter `u - length^2 div grad u = x`.

    With `length = radius / (2 sqrt 3)`, it has the second moment in 1D of a hat of that radius.
    """
    return radius**2 / 12 * inner(grad(u), grad(v))
