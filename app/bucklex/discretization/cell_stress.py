"""The von Mises stress of each cell, for any kind of element."""

import numpy as np
import ufl
from ufl.core.expr import Expr

from bucklex.discretization.assembly import VectorAssembler
from bucklex.discretization.density import DensityField
from bucklex.discretization.interface import Partials
from bucklex.discretization.kernels import DesignCoefficients
from bucklex.model.model import Model
from bucklex.runtime.fenicsx import fem


class CellStress:
    """The root of the mean of `square`, which depends on u. `interface.Stress` documents it."""

    def __init__(
        self,
        model: Model,
        forms: DesignCoefficients,
        square: Expr,
        u: fem.Function,
        dx: ufl.Measure,
    ) -> None:
        weight, cell = fem.Function(model.cell_space), ufl.TestFunction(model.cell_space)
        self._volumes, self._free = VectorAssembler(cell * dx)(), model.free
        self._integrals = forms.vector(square * cell * dx, u)
        self._by_design = forms.sensitivity(square * weight * dx, u, weight)
        self._by_displacement = forms.derivative(square * weight * dx, u, u, weight)

    def von_mises(self, design: DensityField, u: np.ndarray) -> np.ndarray:
        squares: np.ndarray = self._integrals(design, u) / self._volumes
        return np.sqrt(squares.clip(min=0))

    def partials(
        self, design: DensityField, u: np.ndarray, weights: np.ndarray, scale: float
    ) -> Partials:
        inputs = design, u, weights / (scale * self._volumes)
        return Partials(self._by_design(*inputs), self._by_displacement(*inputs) * self._free)
