"""The parts of the voxel discretization. Loads, stresses and fields stay with the forms."""

from collections.abc import Callable

import numpy as np
import ufl

from bucklex.discretization.density import DensityField
from bucklex.discretization.interface import Deformable, Mass
from bucklex.discretization.load_stiffness import LoadStiffness
from bucklex.discretization.solid.base import FormDiscretization
from bucklex.discretization.solid.discretization import SolidDiscretization
from bucklex.discretization.solid.prestress import Prestress
from bucklex.discretization.solid.solver_choice import iterative_eigensolver
from bucklex.discretization.voxel.cell_matrices import cell_matrices
from bucklex.discretization.voxel.coarse_modes import VoxelHierarchy
from bucklex.discretization.voxel.geometric_stiffness import VoxelGeometricStiffness
from bucklex.discretization.voxel.grid import VoxelGrid
from bucklex.discretization.voxel.operators import CellSum
from bucklex.discretization.voxel.stiffness import VoxelStiffness
from bucklex.model.model import Model
from bucklex.runtime.clock import Clock
from bucklex.runtime.parallel import global_max
from bucklex.solvers.eigen.sequence import Eigensolver
from bucklex.solvers.linear.direct import System
from bucklex.solvers.operator import Operator
from bucklex.solvers.pencil import Pencil


class VoxelDiscretization(FormDiscretization[VoxelGeometricStiffness]):
    """`interface.Discretization` documents it."""

    def __init__(self, model: Model, clock: Clock) -> None:
        super().__init__(model, clock)
        frame = model.frame
        assert frame
        self._grid = VoxelGrid(model, frame)
        self._matrices = cell_matrices(self._physics, frame.grid)
        self.stiffness = VoxelStiffness(
            self._physics, self._grid, self._matrices.stiffness, clock, self._may_cancel
        )
        self._owned.callback(self.stiffness.close)
        self.masses: dict[str, Mass] = {}
        self._assembled: SolidDiscretization | None = None

    @property
    def tangent_factorizations(self) -> int:
        return self._assembled.tangent_factorizations if self._assembled else 0

    def preloaded_stiffness(self, design: DensityField, u: np.ndarray) -> System:
        return self._with_matrices().preloaded_stiffness(design, u)

    def deformable(self, design: DensityField, imperfection: np.ndarray | None) -> Deformable:
        return self._with_matrices().deformable(design, imperfection)

    def _with_matrices(self) -> SolidDiscretization:
        """For what has to be factorized, such as the load path of `verify`."""
        if self._assembled is None:
            assembled = SolidDiscretization(self.model, self.clock)
            self._assembled = self._own(assembled)
        return self._assembled

    def _geometric_of(
        self, prestress: Prestress, of_loads: LoadStiffness
    ) -> VoxelGeometricStiffness:
        matrices = self._matrices.geometric
        return VoxelGeometricStiffness(prestress, self._grid, matrices, of_loads, self.clock)

    def _negated_mass(self, form: ufl.Form) -> Callable[[DensityField], Operator]:
        forms, model = self._physics.coefficients, self.model
        matrix = self._matrices.mass
        operator = CellSum(self._grid, matrix[None], "add_dense_product", matrix)
        masses = forms.vector(
            forms.mass * ufl.TestFunction(model.cell_space) * self._physics.stress_dx
        )

        def negated(design: DensityField) -> Operator:
            weights = masses(design) * (model.material.density or 1)
            operator.refill(-weights[:, None], global_max(weights))
            return operator

        return negated

    def _new_eigensolver(self, stiffness: System, geometric: Operator) -> Eigensolver:
        assert isinstance(geometric, CellSum)
        multigrid, model = self.stiffness.multigrid, self.model
        pencil = Pencil(
            stiffness.operator, geometric, multigrid.precondition, model.noise, self.clock
        )
        return iterative_eigensolver(
            model, pencil, VoxelHierarchy(multigrid, geometric, self.clock)
        )
