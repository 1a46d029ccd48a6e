"""The stress that solid material would have at a shell's outer fibres."""

from collections.abc import Sequence

import numpy as np
import ufl

from bucklex.case.placed import Load
from bucklex.discretization.density import DensityField
from bucklex.discretization.interface import Partials
from bucklex.discretization.shell.physics import ShellPhysics, rotation
from bucklex.runtime.fenicsx import fem
from bucklex_forms import shell_curvature, von_mises_squared


class ShellStress:
    """A cell's is the root mean square over it, of the worse side at each place."""

    def __init__(self, physics: ShellPhysics, loads: Sequence[Load]) -> None:
        model, forms, u = physics.model, physics.coefficients, physics.new_unknowns()
        membrane = physics.membrane_stress(u, loads)
        bending = physics.stress(
            physics.thickness / 2 * shell_curvature(rotation(u), physics.normal)
        )
        sides = (von_mises_squared(membrane + side * bending) for side in (1, -1))
        relaxed = physics.relaxation * ufl.max_value(*sides)
        weight, cell = fem.Function(model.cell_space), ufl.TestFunction(model.cell_space)
        self._areas, self._free = model.cell_sizes**2, model.free
        self._integrals = forms.vector(relaxed * cell * physics.dx, u)
        self._by_design = forms.sensitivity(relaxed * weight * physics.dx, u, weight)
        self._by_displacement = forms.derivative(relaxed * weight * physics.dx, u, u, weight)

    def von_mises(self, design: DensityField, u: np.ndarray) -> np.ndarray:
        squares: np.ndarray = self._integrals(design, u) / self._areas
        return np.sqrt(squares.clip(min=0))

    def partials(
        self, design: DensityField, u: np.ndarray, weights: np.ndarray, scale: float
    ) -> Partials:
        inputs = design, u, weights / (scale * self._areas)
        return Partials(self._by_design(*inputs), self._by_displacement(*inputs) * self._free)

    def von_mises_at_corners(self, design: DensityField, u: np.ndarray) -> np.ndarray:
        raise AssertionError("only a part has these, and a shell has none")

    def tensors(self, design: DensityField, u: np.ndarray) -> np.ndarray:
        raise AssertionError("only material.cell needs these, and a shell refuses it")
