"""How a density between 0 and 1 scales the material."""

from ufl.core.expr import Expr


def stiffness_scale(density: Expr, penalty: Expr, void: Expr) -> Expr:
    """SIMP: void + (1 - void) density^penalty."""
    return void + (1 - void) * density**penalty


def stress_scale(density: Expr, penalty: Expr) -> Expr:
    """density^penalty, with no floor: a void carries no stress, so it cannot buckle."""
    return density**penalty
