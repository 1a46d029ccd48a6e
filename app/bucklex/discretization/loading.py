"""The force of one load case, or of the preload, for any kind of element."""

from collections.abc import Sequence

import numpy as np
import ufl

from bucklex.discretization.density import DensityField
from bucklex.discretization.kernels import DesignCoefficients
from bucklex.model.model import Model
from bucklex.runtime.fenicsx import fem


class FormLoading:
    """`interface.Loading` documents it.

    `surface` is the force that no design changes. `works` are the forms, linear in u, of the rest.
    """

    def __init__(
        self,
        model: Model,
        forms: DesignCoefficients,
        name: str | None,
        surface: np.ndarray,
        works: Sequence[ufl.Form],
        u: fem.Function,
    ) -> None:
        self._free, self._surface = model.free, surface
        work = sum(works[1:], works[0]) if works else None
        self._by_displacement = work and forms.derivative(work, u)
        self._by_design = work and forms.sensitivity(work, u)
        self.prescribed, self.moves_supports = model.prescribed(name)

    def force(self, design: DensityField) -> np.ndarray:
        varying = self._by_displacement(design) if self._by_displacement else 0
        return np.where(self._free, self._surface + varying, 0)

    def sensitivity(self, design: DensityField, v: np.ndarray) -> np.ndarray | float:
        return self._by_design(design, v) if self._by_design else 0.0
