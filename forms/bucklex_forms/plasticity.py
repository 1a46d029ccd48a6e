"""Von Mises plasticity with isotropic hardening, additive in the logarithmic strain.

A `curve` is pairs of plastic strain and true stress. It starts at a plastic strain of 0, and its
last segment goes on for ever. `moduli` are the Lamé parameters.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

from ufl import Identity, conditional, dev, gt, inner, inv, max_value, sqrt, tr
from ufl.core.expr import Expr

from bucklex_forms.large_deflection import green_lagrange

type Scalar = Expr | float
type Curve = Sequence[tuple[Scalar, Scalar]]

_NEWTON_STEPS = 3  # The equation is nearly linear, so they leave an error of about 1e-12.


class PlasticStep(NamedTuple):
    """The end of a step: its `stress`, and the `growth` of the equivalent plastic strain."""

    stress: Expr
    growth: Expr


def logarithmic_strain(gradient: Expr) -> Expr:
    """`E (I + E)^-1`, which is Hencky's strain `ln(I + 2 E) / 2` to within `E^3 / 3`."""
    return green_lagrange(gradient) * _inverse_stretch(gradient)


def nominal_stress(stress: Expr, gradient: Expr) -> Expr:
    """The first Piola-Kirchhoff stress of the one that does work on `logarithmic_strain`."""
    inverse = _inverse_stretch(gradient)
    return (Identity(gradient.ufl_shape[0]) + gradient) * inverse * stress * inverse


def von_mises_return(
    trial: Expr, hardened: Scalar, moduli: Sequence[Scalar], curve: Curve
) -> PlasticStep:
    """One backward Euler step, from the stress `trial` that an elastic step would end with.

    `hardened` is the equivalent plastic strain so far. A 3 by 3 stress returns radially. A 2 by 2
    one stays in plane stress, and takes the moduli of plane stress.
    """
    if trial.ufl_shape == (2, 2):
        return _in_plane_stress(trial, hardened, moduli, curve)
    deviator, stiffness = dev(trial), 3 * moduli[1]
    size = sqrt(1.5 * inner(deviator, deviator) + (1e-9 * curve[0][1]) ** 2)
    strength, slope = _segment(curve, hardened, lambda gap, end: gt(size, end + stiffness * gap))
    growth = max_value((size - strength) / (stiffness + slope), 0)
    return PlasticStep(trial - stiffness * growth / size * deviator, growth)


def _in_plane_stress(
    trial: Expr, hardened: Scalar, moduli: Sequence[Scalar], curve: Curve
) -> PlasticStep:
    """The mean stress and the rest each shrink by `1 + k x`, with `x = growth / final stress`."""
    mean = tr(trial) / 2
    rest = trial - mean * Identity(2)
    squares = mean**2 + (1e-9 * curve[0][1]) ** 2, 1.5 * inner(rest, rest)
    stiffnesses = moduli[0] + moduli[1], 3 * moduli[1]
    parts = list(zip(squares, stiffnesses, strict=True))

    def size(x: Scalar) -> Expr:
        return sqrt(sum(square / (1 + k * x) ** 2 for square, k in parts))

    def passes(gap: Scalar, end: Scalar) -> Expr:
        return gt(conditional(gt(gap, 0), size(abs(gap) / end), 2 * end), end)

    strength, slope = _segment(curve, hardened, passes)
    x: Scalar = 0.0
    for _ in range(_NEWTON_STEPS):  # For 1 / size(x) = (1 - slope x) / strength.
        rate = sum(k * square / (1 + k * x) ** 3 for square, k in parts) / size(x) ** 3
        x = max_value(x - (strength / size(x) - 1 + slope * x) / (strength * rate + slope), 0)
    stress = mean / (1 + stiffnesses[0] * x) * Identity(2) + rest / (1 + stiffnesses[1] * x)
    return PlasticStep(stress, x * size(x))


def _segment(
    curve: Curve, hardened: Scalar, passes: Callable[[Scalar, Scalar], Expr]
) -> tuple[Scalar, Scalar]:
    """The line of the segment in which the step ends: its stress at `hardened`, and its slope."""
    found: list[Scalar] = []
    for (start, low), (end, high) in pairwise(curve):
        slope = (high - low) / (end - start)
        line = [low + slope * (hardened - start), slope]
        if found:
            is_later = passes(start - hardened, low)
            line = [conditional(is_later, *both) for both in zip(line, found, strict=True)]
        found = line
    return found[0], found[1]


def _inverse_stretch(gradient: Expr) -> Expr:
    return inv(Identity(gradient.ufl_shape[0]) + green_lagrange(gradient))
