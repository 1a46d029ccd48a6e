"""How a density between 0 and 1 scales the material."""

from ufl import conditional, gt, max_value
from ufl.core.expr import Expr


def stiffness_scale(density: Expr, penalty: Expr, void: Expr) -> Expr:
    """SIMP: `void + (1 - void) density^penalty`."""
    return void + (1 - void) * density**penalty


def stress_scale(density: Expr, penalty: Expr, fade: Expr = 0.0) -> Expr:
    """`density^penalty`, with no floor: a void carries no stress, so it has no spurious modes.

    A positive `fade` multiplies it by `density^3 / ((1 - fade) density^3 + fade)`, after Dunning
    et al. (2016).
    """
    faded = density**3 / ((1 - fade) * density**3 + fade)
    return density**penalty * conditional(gt(fade, 0), faded, 1.0)


def stress_relaxation(density: Expr, penalty: Expr) -> Expr:
    """What the square of the stress in solid material counts for, so that void has none.

    It is the density, but no less than it takes to carry the cell's force on its share of the area:
    with a penalty near 1, grey would otherwise seem stronger than solid.
    """
    carried = density**penalty * 1.01 / (density + 0.01)
    return max_value(density, conditional(gt(penalty, 1.5), 0.0, carried**2))


def mass_scale(density: Expr) -> Expr:
    """The density, but `6e5 density^6 - 5e6 density^7` below 0.1.

    There it falls faster than the stiffness, or void would sag and vibrate.
    """
    low = 10 * density
    return conditional(gt(low, 1), density, (6 * low**6 - 5 * low**7) / 10)
