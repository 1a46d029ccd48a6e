"""The stress that solid material would have in each cell."""

from collections.abc import Sequence
from copy import copy
from functools import cached_property

import numpy as np
import ufl

from bucklex.discretization.assembly import VectorAssembler
from bucklex.discretization.density import DensityField
from bucklex.discretization.interface import Partials
from bucklex.discretization.kernels import Kernel
from bucklex.discretization.measures import at_nodes
from bucklex.discretization.physics.base import FormState, Physics
from bucklex.discretization.physics.incompatible import strain_of_bubbles
from bucklex.discretization.physics.loads import FormLoading, prestress_of
from bucklex.discretization.physics.materials import with_scale
from bucklex.runtime.fenicsx import fem
from bucklex_forms.elasticity import VOIGT_PAIRS

_TINY = 1e-100  # The root has no slope at 0.


class CellStress:
    """The `interface.Stress` under those loadings. A cell has its root mean square."""

    def __init__(self, physics: Physics, loadings: Sequence[FormLoading]) -> None:
        model, forms = physics.model, physics.coefficients
        state = with_scale(FormState(physics), 1.0)
        self._physics, self._state, self._initial = physics, state, prestress_of(loadings, state)
        square = forms.relaxation * physics.von_mises_squared(state, self._initial)
        weight, cell = fem.Function(model.cell_space), ufl.TestFunction(model.cell_space)
        u, dx = state.unknowns, physics.stress_dx
        self._volumes, self._free = VectorAssembler(cell * dx)(), model.free
        self._integrals = forms.vector(square * cell * dx, u)
        self._by_design = forms.sensitivity(square * weight * forms.at_fixed_volume * dx, u, weight)
        self._by_displacement = forms.derivative(square * weight * dx, u, u, weight)

    def von_mises(self, design: DensityField, u: np.ndarray) -> np.ndarray:
        squares: np.ndarray = self._integrals(design, u) / self._volumes
        return np.sqrt(squares.clip(min=0))

    def von_mises_at_corners(
        self, design: DensityField, u: np.ndarray, cells: np.ndarray
    ) -> np.ndarray:
        physics, model, state = self._physics, self._physics.model, self._state
        if model.element == "incompatible":
            state = copy(state)
            state.strain += strain_of_bubbles(physics, u)
        test, dx = ufl.TestFunction(model.space)[0], at_nodes(model, 1)
        solid = physics.coefficients.on_cells(cells)
        value = ufl.sqrt(ufl.max_value(physics.von_mises_squared(state, self._initial), 0))
        sums = physics.coefficients.vector(solid * value * test * dx, state.unknowns)
        weights = VectorAssembler(solid * test * dx)()
        is_corner = weights > 1e-6 * self._volumes.min()
        means: np.ndarray = sums(design, u) * is_corner / np.where(is_corner, weights, 1)
        return means[:: model.components]

    def partials_at_corners(
        self,
        design: DensityField,
        u: np.ndarray,
        cells: np.ndarray,
        means: np.ndarray,
        weights: np.ndarray,
    ) -> Partials:
        size, (volumes, by_design, by_u) = self._physics.model.components, self._at_corners
        weights = weights / np.where(weights, volumes(design, 1.0 * cells)[::size], 1)
        inputs = design, u, 1.0 * cells, means.repeat(size), weights.repeat(size)
        return Partials(by_design(*inputs), by_u(*inputs) * self._free)

    @cached_property
    def _at_corners(self) -> tuple[Kernel[np.ndarray], ...]:
        physics, model, state = self._physics, self._physics.model, self._state
        forms, dx = physics.coefficients, at_nodes(model, 1)
        solid, mean, weight = map(fem.Function, (model.cell_space, model.space, model.space))
        value = ufl.sqrt(physics.von_mises_squared(state, self._initial) + _TINY)
        # A cell that grows draws the mean towards its own value.
        total, inputs = solid * weight[0] * (value - mean[0]) * dx, (solid, mean, weight)
        return (
            forms.vector(solid * ufl.TestFunction(model.space)[0] * dx, solid),
            forms.sensitivity(total, state.unknowns, *inputs),
            forms.derivative(total, state.unknowns, state.unknowns, *inputs),
        )

    def tensors(self, design: DensityField, u: np.ndarray) -> np.ndarray:
        physics, state = self._physics, self._state
        pairs, tensor = VOIGT_PAIRS[physics.model.dimension], state.stress + self._initial
        test = ufl.TestFunction(fem.functionspace(physics.model.mesh, ("DG", 0, (len(pairs),))))
        work = ufl.dot(ufl.as_vector([tensor[pair] for pair in pairs]), test)
        moments = physics.coefficients.vector(work * physics.stress_dx, state.unknowns)(design, u)
        return np.asarray(moments.reshape(-1, len(pairs)) / self._volumes[:, None])

    def partials(
        self, design: DensityField, u: np.ndarray, weights: np.ndarray, scale: float
    ) -> Partials:
        inputs = design, u, weights / (scale * self._volumes)
        return Partials(self._by_design(*inputs), self._by_displacement(*inputs) * self._free)
