"""The stress that solid material would have at a shell's outer fibres."""

from collections.abc import Sequence

import numpy as np
import ufl

from bucklex.case.placed import Load
from bucklex.discretization.cell_stress import CellStress
from bucklex.discretization.density import DensityField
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
        relaxed = physics.relaxation * ufl.max_value(*sides)
        super().__init__(model, forms, relaxed, u, physics.dx)

    def von_mises_at_corners(self, design: DensityField, u: np.ndarray) -> np.ndarray:
        raise AssertionError("only a part has these, and a shell has none")

    def tensors(self, design: DensityField, u: np.ndarray) -> np.ndarray:
        raise AssertionError("only material.cell needs these, and a shell refuses it")
