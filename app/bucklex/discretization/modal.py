"""Forms that are quadratic in a vector, and the derivatives of their weighted sums over modes."""

from collections.abc import Callable, Iterator
from itertools import batched

import numpy as np
import ufl

from bucklex.discretization.density import DensityField
from bucklex.discretization.kernels import DesignCoefficients, Kernel
from bucklex.runtime.fenicsx import fem
from bucklex.runtime.parallel import global_max
from bucklex_forms.adjoint import depends_on, modal_sum, residual_work, tangent

# One kernel takes this many modes, so that any number of them needs no new compile.
_MODES_PER_PASS = 4
_NEGLIGIBLE_WEIGHT = 1e-5


class QuadraticEnergy:
    """An energy u . A u / 2. If it has higher terms, A is its tangent at rest."""

    def __init__(self, forms: DesignCoefficients, energy: ufl.Form, u: fem.Function) -> None:
        v, form = fem.Function(u.function_space), tangent(energy, u)
        self.has_higher_terms = depends_on(form, u)
        if self.has_higher_terms:
            form = ufl.replace(form, {u: fem.Function(u.function_space)})
        self.bilinear_form = form
        self.product = forms.derivative(energy, u, u)
        self.sensitivity = forms.sensitivity(residual_work(energy, u, v), v, u)
        self.modal_sensitivity = ModalDerivative(form, u.function_space, forms.sensitivity)


class ModalDerivative:
    """A derivative of the weighted sum of a(mode, mode). `differentiate` makes its kernel."""

    def __init__(
        self,
        a: ufl.Form,
        space: fem.FunctionSpace,
        differentiate: Callable[..., Kernel[np.ndarray]],
    ) -> None:
        modes = [fem.Function(space) for _ in range(_MODES_PER_PASS)]
        self._kernel = differentiate(modal_sum(a, modes), *modes)

    def __call__(self, design: DensityField, modes: np.ndarray, weights: np.ndarray) -> np.ndarray:
        zero, result = np.zeros(len(modes)), np.zeros(())
        for batch in batched(weighted_modes(modes, weights), _MODES_PER_PASS):
            result = result + self._kernel(design, *batch, *[zero] * (_MODES_PER_PASS - len(batch)))
        return result


def significant(weights: np.ndarray) -> np.ndarray:
    """The indices of the modes that count. No weight is negative, nor are all zero."""
    return np.flatnonzero(weights > _NEGLIGIBLE_WEIGHT * weights.max())


def weighted_modes(modes: np.ndarray, weights: np.ndarray) -> Iterator[np.ndarray]:
    """Real vectors v, whose sum of v . A v is the weighted sum of conj(mode) . A mode."""
    for column in significant(weights):
        mode = np.sqrt(weights[column]) * modes[:, column]
        yield mode.real
        if np.iscomplexobj(mode) and global_max(np.abs(mode.imag)):
            yield mode.imag
