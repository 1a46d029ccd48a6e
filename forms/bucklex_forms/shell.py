"""A Reissner-Mindlin shell of flat facets in 3D, with a displacement `u` and a rotation `theta`.

Both are vectors in the global axes, so facets may meet at any angle. `n` is a facet's unit normal.
No energy depends on its sign.
"""

from ufl import Identity, as_tensor, cross, dot, grad, outer, sym, tr
from ufl.core.expr import Expr

from bucklex_forms.elasticity import Moduli


def tangent_projection(n: Expr) -> Expr:
    """On the facet's plane: `P = I - n n^T`."""
    return Identity(3) - outer(n, n)


def membrane_strain(u: Expr, n: Expr) -> Expr:
    """That of the middle surface: `sym(P grad u)`."""
    return sym(tangent_projection(n) * grad(u))


def shell_curvature(theta: Expr, n: Expr) -> Expr:
    """The strain per unit length along the normal: `sym(grad(theta x n))`, for a constant n."""
    columns = [cross(grad(theta)[:, axis], n) for axis in range(3)]
    return sym(as_tensor([[column[row] for column in columns] for row in range(3)]))


def shell_shear(u: Expr, theta: Expr, n: Expr) -> Expr:
    """The transverse shear strain: `grad(u)^T n + theta x n`."""
    return dot(n, grad(u)) + cross(theta, n)


def drilling_strain(u: Expr, theta: Expr, n: Expr) -> Expr:
    """By how much the rotation about the normal differs from the membrane's own."""
    twist = sum(cross(grad(u)[:, axis], n)[axis] for axis in range(3))
    return dot(theta, n) - twist / 2


def shell_stress(epsilon: Expr, n: Expr, moduli: Moduli) -> Expr:
    """`lambda tr(epsilon) P + 2 mu epsilon`, for the moduli `(lambda, mu)` of plane stress."""
    lame = moduli if isinstance(moduli, Expr) else as_tensor(moduli)
    return lame[0] * tr(epsilon) * tangent_projection(n) + 2 * lame[1] * epsilon
