"""The stress that solid material would have at a shell's outer fibres."""

from collections.abc import Sequence

import ufl

from bucklex.case.tables.conditions import Load
from bucklex.discretization.cell_stress import CellStress
from bucklex.discretization.shell.physics import ShellPhysics, rotation
from bucklex_forms import shell_curvature, von_mises_squared


class ShellStress(CellStress):
    """A cell's is the root mean square over it, of the worse side at each place."""

    def __init__(self, physics: ShellPhysics, loads: Sequence[Load]) -> None:
        model, forms, u = physics.model, physics.coefficients, physics.new_unknowns()
        membrane = physics.membrane_stress(u, loads)
        bending = physics.stress(
            physics.thickness / 2 * shell_curvature(rotation(u), physics.normal)
        )
        sides = (von_mises_squared(membrane + side * bending) for side in (1, -1))
        super().__init__(
            model, forms, membrane, ufl.max_value(*sides), physics.relaxation, u, physics.dx
        )
