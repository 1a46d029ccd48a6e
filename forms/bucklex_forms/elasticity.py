"""Small-strain elasticity."""

from typing import Literal

from ufl import Identity, as_tensor, as_vector, elem_mult, grad, inner, sym, tr
from ufl.core.expr import Expr

# By dimension, the tensor's indices in Voigt order.
VOIGT_PAIRS = {
    2: ((0, 0), (1, 1), (0, 1)),
    3: ((0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1)),
}


def strain(u: Expr) -> Expr:
    """The linearized strain, sym(grad u)."""
    return sym(grad(u))


def lame_parameters(poisson: float, plane: Literal["stress", "strain"]) -> tuple[float, float]:
    """(lambda, mu) for a unit Young's modulus. Those of plane strain are also those of 3D."""
    shear = 1 / (2 * (1 + poisson))
    if plane == "stress":
        return poisson / (1 - poisson**2), shear
    return poisson / ((1 + poisson) * (1 - 2 * poisson)), shear


def hooke(epsilon: Expr, moduli: Expr) -> Expr:
    """The stress, by a Voigt matrix, or by (lambda, mu): lambda tr(epsilon) I + 2 mu epsilon."""
    if len(moduli.ufl_shape) == 2:
        return symmetric_tensor(moduli * engineering(epsilon))
    return moduli[0] * tr(epsilon) * Identity(epsilon.ufl_shape[0]) + 2 * moduli[1] * epsilon


def engineering(epsilon: Expr) -> Expr:
    """A strain in Voigt order, with its shears doubled."""
    pairs = VOIGT_PAIRS[epsilon.ufl_shape[0]]
    return as_vector([epsilon[i, j] * (1 if i == j else 2) for i, j in pairs])


def von_mises_squared(stress: Expr, across: Expr) -> Expr:
    """`across` is the normal stress out of a 2D model's plane."""
    return (3 * (inner(stress, stress) + across**2) - (tr(stress) + across) ** 2) / 2


def spring_energy(stiffness: Expr, u: Expr) -> Expr:
    """With a stiffness along each axis."""
    return inner(elem_mult(stiffness, u), u) / 2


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
