"""Linear buckling: `(K + factor G) mode = 0`. A tensile stress is positive."""

from ufl import div, dot, grad, inner
from ufl.core.expr import Expr


def stress_stiffness(stress: Expr, u: Expr, v: Expr) -> Expr:
    """The geometric stiffness of a prestress: `G(u, v) = (grad(u) sigma) : grad(v)`."""
    return inner(grad(u) * stress, grad(v))


def pressure_stiffness(pressure: Expr, rise: Expr, normal: Expr, u: Expr, v: Expr) -> Expr:
    """The load stiffness per unit area of a pressure p that follows its surface.

    It is the symmetric part of `p (div(u) n - grad(u)^T n) . v + (rise . u) (n . v)`, where n is
    the normal on the side of the pressure, and `rise` the gradient of p in space. It adds to G.
    """

    def one_way(a: Expr, b: Expr) -> Expr:
        return (pressure * div(a) + dot(rise, a)) * dot(normal, b) - pressure * dot(
            normal, grad(a) * b
        )

    return (one_way(u, v) + one_way(v, u)) / 2
