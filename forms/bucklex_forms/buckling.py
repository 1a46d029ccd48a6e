"""Linear buckling: `(K + factor G) mode = 0`. A tensile stress is positive."""

from ufl import grad, inner
from ufl.core.expr import Expr


def stress_stiffness(stress: Expr, u: Expr, v: Expr) -> Expr:
    """The geometric stiffness of a prestress: `G(u, v) = (grad(u) sigma) : grad(v)`."""
    return inner(grad(u) * stress, grad(v))
