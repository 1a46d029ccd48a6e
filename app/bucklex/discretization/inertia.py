"""The mass matrix M of the material, for any kind of element."""

from collections.abc import Callable

import numpy as np
import ufl

from bucklex.discretization.density import DensityField
from bucklex.discretization.kernels import DesignCoefficients
from bucklex.discretization.modal import significant
from bucklex.runtime.fenicsx import fem
from bucklex.solvers.operator import Operator
from bucklex_forms import residual_work


class FormInertia:
    """Of the `kinetic` energy of the velocity u. `interface.Inertia` documents it."""

    def __init__(
        self,
        forms: DesignCoefficients,
        kinetic: ufl.Form,
        u: fem.Function,
        negated: Callable[[DensityField], Operator],
    ) -> None:
        v = fem.Function(u.function_space)
        self.negated, self.momentum = negated, forms.derivative(kinetic, u, u)
        self.sensitivity = forms.sensitivity(residual_work(kinetic, u, v), v, u)

    def modal_sensitivity(
        self, design: DensityField, modes: np.ndarray, weights: np.ndarray
    ) -> np.ndarray:
        columns = significant(weights)
        parts = (weights[c] * self.sensitivity(design, modes[:, c], modes[:, c]) for c in columns)
        return np.asarray(sum(parts))
