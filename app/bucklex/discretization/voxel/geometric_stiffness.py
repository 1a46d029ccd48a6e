"""G on the voxel grid, and the derivatives of products with it."""

import numpy as np

from bucklex.discretization.density import DensityField
from bucklex.discretization.modal import significant
from bucklex.discretization.physics.load_stiffness import LoadStiffness
from bucklex.discretization.physics.prestress import Prestress
from bucklex.discretization.voxel.grid import VoxelGrid
from bucklex.discretization.voxel.kernels import call
from bucklex.discretization.voxel.operators import CellSum
from bucklex.runtime.clock import Clock
from bucklex.runtime.parallel import global_max


class VoxelGeometricStiffness:
    """The `interface.GeometricStiffness` of voxels."""

    def __init__(
        self,
        prestress: Prestress,
        grid: VoxelGrid,
        matrices: np.ndarray,
        of_loads: LoadStiffness,
        clock: Clock,
    ) -> None:
        self._prestress, self._grid, self._matrices, self._clock = prestress, grid, matrices, clock
        terms = np.array([np.kron(np.eye(3), matrix) for matrix in np.moveaxis(matrices, -1, 0)])
        self._operator = CellSum(grid, terms, "add_geometric_product", matrices)
        self._operator.surface = of_loads

    def operator(self, design: DensityField, u: np.ndarray) -> CellSum:
        with self._clock.phase("assembly"):
            stress = self._prestress.values(design, u).reshape(-1, 6)
            self._operator.refill(stress, global_max(np.abs(stress)) * self._matrices.max() or 1.0)
        return self._operator

    def partials(
        self, design: DensityField, u: np.ndarray, modes: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        grid = self._grid
        sums = np.zeros((6, grid.lattice.nodes))
        for column in significant(weights):
            weight, mode = float(weights[column]), grid.consistent(modes[:, column])
            call("add_stress_products", grid.lattice.box, self._matrices, weight, mode, sums)
        return self._prestress.partials(design, u, sums.T[grid.cells].ravel())

    def close(self) -> None:
        """It holds nothing of PETSc's."""
