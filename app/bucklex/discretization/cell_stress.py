"""The von Mises stress of each cell, for any kind of element."""

import numpy as np
import ufl
from ufl.core.expr import Expr

from bucklex.discretization.assembly import VectorAssembler
from bucklex.discretization.density import DensityField
from bucklex.discretization.interface import Partials
from bucklex.discretization.kernels import DesignCoefficients
from bucklex.discretization.places import at_nodes
from bucklex.model.model import Model
from bucklex.runtime.fenicsx import fem
from bucklex_forms.elasticity import VOIGT_PAIRS


class CellStress:
    """The root of the mean of `relaxation square`. `interface.Stress` documents it."""

    def __init__(
        self,
        model: Model,
        forms: DesignCoefficients,
        tensor: Expr,
        square: Expr,
        relaxation: Expr,
        u: fem.Function,
        dx: ufl.Measure,
    ) -> None:
        self._model, self._forms, self._square, self._u = model, forms, square, u
        self._tensor, self._dx, square = tensor, dx, relaxation * square
        weight, cell = fem.Function(model.cell_space), ufl.TestFunction(model.cell_space)
        self._volumes, self._free = VectorAssembler(cell * dx)(), model.free
        self._integrals = forms.vector(square * cell * dx, u)
        self._by_design = forms.sensitivity(square * weight * dx, u, weight)
        self._by_displacement = forms.derivative(square * weight * dx, u, u, weight)

    def von_mises(self, design: DensityField, u: np.ndarray) -> np.ndarray:
        squares: np.ndarray = self._integrals(design, u) / self._volumes
        return np.sqrt(squares.clip(min=0))

    def von_mises_at_corners(self, design: DensityField, u: np.ndarray) -> np.ndarray:
        """Unlike a cell's own value, it is the stress at the surface itself."""
        model = self._model
        test, dx = ufl.TestFunction(model.space)[0], at_nodes(model, 1)
        solid = fem.Function(model.cell_space)
        solid.x.array[:] = design.solid_cells()
        value = ufl.sqrt(ufl.max_value(self._square_at_corners(u), 0))
        sums = self._forms.vector(solid * value * test * dx, self._u)
        weights = VectorAssembler(solid * test * dx)()
        is_corner = weights > 1e-6 * self._volumes.min()
        means: np.ndarray = sums(design, u) * is_corner / np.where(is_corner, weights, 1)
        return means[:: model.components]

    def _square_at_corners(self, u: np.ndarray) -> Expr:
        return self._square

    def tensors(self, design: DensityField, u: np.ndarray) -> np.ndarray:
        pairs = VOIGT_PAIRS[self._model.dimension]
        test = ufl.TestFunction(fem.functionspace(self._model.mesh, ("DG", 0, (len(pairs),))))
        work = ufl.dot(ufl.as_vector([self._tensor[pair] for pair in pairs]), test)
        moments = self._forms.vector(work * self._dx, self._u)(design, u)
        return np.asarray(moments.reshape(-1, len(pairs)) / self._volumes[:, None])

    def partials(
        self, design: DensityField, u: np.ndarray, weights: np.ndarray, scale: float
    ) -> Partials:
        inputs = design, u, weights / (scale * self._volumes)
        return Partials(self._by_design(*inputs), self._by_displacement(*inputs) * self._free)
