"""Small-strain elasticity."""

from collections.abc import Sequence
from typing import Literal

from ufl import Identity, as_tensor, as_vector, elem_mult, grad, inner, sym, tr
from ufl.core.expr import Expr

type Moduli = Expr | Sequence[Expr | float] | Sequence[Sequence[Expr | float]]

# By dimension, the tensor's indices in Voigt order.
VOIGT_PAIRS = {
    2: ((0, 0), (1, 1), (0, 1)),
    3: ((0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1)),
}


def strain(u: Expr) -> Expr:
    """The linearized strain: `epsilon = (grad u + grad u^T) / 2`."""
    return sym(grad(u))


def lame_parameters(
    poisson: float, plane: Literal["stress", "strain"] = "strain", *, young: float = 1.0
) -> tuple[float, float]:
    """`lambda = E nu / ((1 + nu) (1 - 2 nu))` and `mu = E / (2 (1 + nu))`.

    These hold in 3D and in plane strain. In plane stress, `lambda = E nu / (1 - nu^2)`.
    """
    if plane not in ("stress", "strain"):
        raise ValueError(f'plane must be "stress" or "strain", not {plane!r}')
    shear = young / (2 * (1 + poisson))
    if plane == "stress":
        return young * poisson / (1 - poisson**2), shear
    return young * poisson / ((1 + poisson) * (1 - 2 * poisson)), shear


def hooke(epsilon: Expr, moduli: Moduli) -> Expr:
    """The stress: `sigma = lambda tr(epsilon) I + 2 mu epsilon`, for moduli `(lambda, mu)`.

    The moduli may also be a Voigt matrix C. Then `sigma = C engineering(epsilon)`.
    """
    tensor = moduli if isinstance(moduli, Expr) else as_tensor(moduli)
    if len(tensor.ufl_shape) == 2:
        return symmetric_tensor(tensor * engineering(epsilon))
    return tensor[0] * tr(epsilon) * Identity(epsilon.ufl_shape[0]) + 2 * tensor[1] * epsilon


def engineering(epsilon: Expr) -> Expr:
    """A strain in Voigt order: `(xx, yy, 2 xy)` or `(xx, yy, zz, 2 yz, 2 xz, 2 xy)`."""
    pairs = VOIGT_PAIRS[epsilon.ufl_shape[0]]
    return as_vector([epsilon[i, j] * (1 if i == j else 2) for i, j in pairs])


def symmetric_tensor(voigt: Expr) -> Expr:
    """The tensor of `(xx, yy, xy)` or `(xx, yy, zz, yz, xz, xy)`, with no factor on the shear."""
    layout = {3: [[0, 2], [2, 1]], 6: [[0, 5, 4], [5, 1, 3], [4, 3, 2]]}[voigt.ufl_shape[0]]
    return as_tensor([[voigt[index] for index in row] for row in layout])


def energy_density(stress: Expr, epsilon: Expr) -> Expr:
    """The stored energy of a linear material: `W = sigma : epsilon / 2`."""
    return inner(stress, epsilon) / 2


def von_mises_squared(stress: Expr, across: Expr | float = 0) -> Expr:
    """`(3 sigma : sigma - tr(sigma)^2) / 2`, of the whole stress in 3D.

    `across` is the normal stress out of a 2D model's plane.
    """
    return (3 * (inner(stress, stress) + across**2) - (tr(stress) + across) ** 2) / 2


def kinetic_energy(mass: Expr, u: Expr) -> Expr:
    """Of a velocity u, for that mass per unit volume: `mass u . u / 2`."""
    return mass * inner(u, u) / 2


def spring_energy(stiffness: Expr, u: Expr) -> Expr:
    """With a stiffness along each axis: `sum_i k_i u_i^2 / 2`."""
    return inner(elem_mult(stiffness, u), u) / 2


def surface_work(traction: Expr, pressure: Expr, normal: Expr, v: Expr) -> Expr:
    """Of a traction, and of a pressure against the outward normal: `(t - p n) . v`."""
    return inner(traction - pressure * normal, v)
