"""K and G on the voxel grid, and the derivatives of products with them."""

import numpy as np

from bucklex.discretization.assembled.constraints import SlidingSupports
from bucklex.discretization.assembly import Workspace
from bucklex.discretization.density import DensityField
from bucklex.discretization.interface import GroundForces
from bucklex.discretization.modal import significant
from bucklex.discretization.physics.base import Physics
from bucklex.discretization.physics.geometric import LoadStiffness, Prestress
from bucklex.discretization.physics.loads import lumped_spring
from bucklex.discretization.physics.moduli import CellModuli
from bucklex.discretization.solver_choice import multigrid_tolerance
from bucklex.discretization.voxel.cell_matrices import mirror_blocks
from bucklex.discretization.voxel.grid import VoxelGrid
from bucklex.discretization.voxel.kernels import call
from bucklex.discretization.voxel.multigrid import VoxelMultigrid
from bucklex.discretization.voxel.operators import CellSum
from bucklex.runtime.clock import Clock
from bucklex.runtime.parallel import global_max
from bucklex.solvers.linear.direct import System


class VoxelStiffness:
    """The `interface.Stiffness` of voxels."""

    def __init__(
        self, physics: Physics, grid: VoxelGrid, matrix: np.ndarray, clock: Clock, may_cancel: bool
    ) -> None:
        self._grid, self._matrix, self._clock, model = grid, matrix, clock, physics.model
        self._moduli = CellModuli(physics)
        blocks = mirror_blocks(matrix)
        kind, self._packed = ("dense", matrix) if blocks is None else ("mirrored", blocks)
        self._operator = CellSum(grid, matrix[None], f"add_{kind}_product", self._packed)
        self._sliding = sliding = SlidingSupports(model)
        self.imposed = sliding.imposed
        self._springs = [lumped_spring(physics, spring) for spring in model.conditions.spring]
        nodes, blocks = _with_springs(sliding, self._springs)
        self._operator.nodes, self._operator.blocks = grid.numbers_of(nodes), blocks
        self._products_kernel = f"add_{kind}_cell_products"
        tolerance = multigrid_tolerance(model, may_cancel)
        self.multigrid = VoxelMultigrid(self._operator, model, physics.fixed_diagonal, tolerance)
        self._filled, self._set_up = Workspace(), Workspace()

    def system(self, design: DensityField) -> System:
        operator = self._operator_of(design)
        with self._clock.phase("multigrid set-up"):
            self._set_up.fill(design, self.multigrid.update)
        return System(operator, self.multigrid)

    def internal_force(self, design: DensityField, u: np.ndarray) -> np.ndarray:
        force = self._operator_of(design).multiply_without_conditions(u)
        force += self._sliding.force(u) + sum(spring * u for spring in self._springs)
        return force

    def ground_forces(
        self, design: DensityField, u: np.ndarray, loadings: tuple[str | None, ...]
    ) -> GroundForces:
        return GroundForces(self._sliding.reaction(u, loadings), [-s * u for s in self._springs])

    def sensitivity(self, design: DensityField, v: np.ndarray, u: np.ndarray) -> np.ndarray:
        return self._partial(design, self._cell_products([(1.0, v, u)]))

    def modal_sensitivity(
        self, design: DensityField, modes: np.ndarray, weights: np.ndarray
    ) -> np.ndarray:
        terms = [(float(weights[c]), mode := modes[:, c], mode) for c in significant(weights)]
        return self._partial(design, self._cell_products(terms))

    def cell_energies(self, design: DensityField, u: np.ndarray) -> np.ndarray:
        return np.asarray(self._moduli.values(design) * self._cell_products([(1.0, u, u)]))

    def close(self) -> None:
        self.multigrid.close()

    def _operator_of(self, design: DensityField) -> CellSum:
        def refill() -> None:
            moduli = self._moduli.values(design)
            self._operator.refill(moduli[:, None], global_max(moduli) * self._matrix.max())

        with self._clock.phase("assembly"):
            self._filled.fill(design, refill)
        return self._operator

    def _cell_products(self, terms: list[tuple[float, np.ndarray, np.ndarray]]) -> np.ndarray:
        """Each cell's weighted sum of v . K u, for a unit modulus."""
        grid = self._grid
        sums = np.zeros(grid.lattice.nodes)
        for weight, v, u in terms:
            left = grid.consistent(v)
            right = left if u is v else grid.consistent(u)
            call(self._products_kernel, grid.lattice.box, self._packed, weight, left, right, sums)
        return sums.take(grid.cells)

    def _partial(self, design: DensityField, products: np.ndarray) -> np.ndarray:
        """The modulus depends on no field."""
        by_fields = sum(map(len, design.fields.values()))
        return np.pad(self._moduli.derivatives(design) * products, (0, by_fields))


def _with_springs(
    sliding: SlidingSupports, springs: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """The owned nodes with a sliding support or a spring, and the matrix of each."""
    if not springs:
        return sliding.nodes, sliding.blocks
    diagonals = np.sum(springs, axis=0).reshape(-1, 3)
    nodes = np.union1d(sliding.nodes, np.flatnonzero(diagonals.any(axis=1)))
    blocks = diagonals[nodes, None] * np.eye(3)
    blocks[np.searchsorted(nodes, sliding.nodes)] += sliding.blocks
    return nodes, blocks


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
        self._operator.surface, self._operator.low_rank.own = of_loads, of_loads.levers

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
