"""Conjugate gradients in double precision, with a multigrid cycle mostly in single."""

from dataclasses import dataclass

import numpy as np

from bucklex.discretization.voxel.coarsest import CoarsestGrid
from bucklex.discretization.voxel.galerkin import Galerkin, precision_of
from bucklex.discretization.voxel.lattice import Transfer
from bucklex.discretization.voxel.operators import CellSum, LocalOperator
from bucklex.mesh.distribution.noise import uniform_noise
from bucklex.runtime.parallel import total
from bucklex.solvers.algebra import in_batches
from bucklex.solvers.linear.conjugate_gradients import conjugate_gradients
from bucklex.solvers.linear.cycle import Cycle
from bucklex.solvers.linear.direct import DirectSolver

BATCH = 8  # More vectors would share the reading of the stencils, but cost memory.


@dataclass(frozen=True)
class _LatticeLevel:
    """A `Level` whose columns are a lattice's vectors: additive loads, consistent displacements."""

    _operator: LocalOperator
    _transfer: Transfer
    _depth: int
    _finest: CellSum

    def multiply(self, block: np.ndarray) -> np.ndarray:
        product = np.zeros_like(block)
        self._operator.add_product(1.0, block.T, product.T)
        return product

    def diagonal(self) -> np.ndarray:
        diagonal = self._transfer.fine.add_up(self._operator.local_diagonal())
        return np.asarray(diagonal.T / self._finest.unit, precision_of(self._depth))

    def noise(self) -> np.ndarray:
        lattice = self._transfer.fine
        return uniform_noise(lattice.global_numbers, lattice.all_nodes, 3, 0).T.reshape(-1, 1)

    def residual(self, loads: np.ndarray, x: np.ndarray) -> np.ndarray:
        residual = loads.copy("F")
        self._operator.add_product(-1.0, x.T, residual.T)
        return residual

    def relax(self, step: np.ndarray, loads: np.ndarray, x: np.ndarray | None) -> np.ndarray:
        return self._transfer.fine.relax(step[:, 0], loads.T, None if x is None else x.T).T

    def restrict(self, loads: np.ndarray) -> np.ndarray:
        restricted = self._transfer.restriction(loads.T)
        return restricted.astype(precision_of(self._depth + 1), copy=False).T

    def prolong(self, coarse: np.ndarray, x: np.ndarray | None) -> np.ndarray:
        if x is None:
            x = self._transfer.fine.zeros(coarse.shape[1], precision_of(self._depth)).T
        self._transfer.add_prolongation(coarse.T, x.T)
        if self._depth == 0:
            x[self._finest.grid.fixed] = 0
        return x


class VoxelMultigrid:
    """A `LinearSolver`. `tolerance` is on the error's energy norm."""

    is_direct = False
    cycle: Cycle  # From the first update on.

    def __init__(
        self, stiffness: CellSum, transfers: list[Transfer], fixed_diagonal: float, tolerance: float
    ) -> None:
        self.stiffness, self.transfers, self._tolerance = stiffness, transfers, tolerance
        self._galerkin = Galerkin(stiffness, transfers, fixed_diagonal)
        self.coarsest = CoarsestGrid(transfers[-1].coarse)
        self.coarse_stiffness = self.coarsest.new_matrix()
        self.coarse_solver = DirectSolver(self.coarse_stiffness.matrix, "bucklex_coarsest_")

    def update(self) -> None:
        vars(self).pop("cycle", None)  # Its memory goes first.
        stencils, coarsest = self._galerkin.operators()
        self.coarsest.fill(self.coarse_stiffness, coarsest)
        self.coarse_solver.update()
        operators: list[LocalOperator] = [self.stiffness, *stencils]
        levels = [
            _LatticeLevel(operator, self.transfers[depth], depth, self.stiffness)
            for depth, operator in enumerate(operators)
        ]
        # The coarse grids set the number of steps, and the finest grid their cost. Thin walls need
        # the W-cycle, which costs little.
        self.cycle = Cycle(levels, self._solve_coarsest, finest_degree=1, is_w_cycle=True)

    def solve(self, loads: np.ndarray, guess: np.ndarray | None = None) -> np.ndarray:
        if loads.ndim == 2:
            return in_batches(self._solve_block, loads, BATCH)
        return self._solve_block(loads, guess)[:, 0]

    def precondition(self, block: np.ndarray) -> np.ndarray:
        def of_batch(batch: np.ndarray) -> np.ndarray:
            return self.stiffness.grid.owned(self._precondition(self._loads(batch).T).T)

        return in_batches(of_batch, block, BATCH)

    def solve_roughly(self, loads: np.ndarray, target: float, steps: int) -> np.ndarray:
        """Solves in single precision, until a step is below the target in the energy norm."""
        grid, root = self.stiffness.grid, self.stiffness.unit**0.5
        residuals = self._loads(loads / root, np.float32)
        operator, cycle = self.cycle.levels[0], self.cycle
        x = conjugate_gradients(operator, cycle, residuals.T, target, rough_steps=steps)
        x /= root
        return grid.owned(x.T)

    def close(self) -> None:
        self.coarse_solver.close()
        self.coarse_stiffness.matrix.destroy()
        vars(self).pop("cycle", None)

    def _loads(self, block: np.ndarray, precision: type[np.floating] = np.float64) -> np.ndarray:
        loads = self.stiffness.grid.additive(block, precision)
        loads[:, self.stiffness.grid.fixed] = 0
        return loads

    def _solve_block(self, loads: np.ndarray, guess: np.ndarray | None = None) -> np.ndarray:
        grid, operator = self.stiffness.grid, self.cycle.levels[0]
        residuals, start, energy = self._loads(loads), np.zeros((1, 1)), 0.0
        if guess is not None and total(np.count_nonzero(guess)):
            # The best multiple of the guess is never worse than starting from zero.
            start = grid.consistent(guess)
            image = operator.multiply(start.T).T
            work, stored = total([np.vdot(start, residuals), np.vdot(start, image)])
            start, energy = start * (work / stored), work**2 / stored
            residuals -= image * (work / stored)
        x = conjugate_gradients(
            operator, self._precondition, residuals.T, self._tolerance, energy=energy
        )
        return grid.owned(x.T + start)

    def _precondition(self, columns: np.ndarray) -> np.ndarray:
        """Scales each column to unit length for its way through single precision."""
        lengths = np.sqrt(total(np.einsum("ij,ij->j", columns, columns)))[:, None]
        loads = np.empty(columns.T.shape, np.float32)
        np.multiply(columns.T, 1 / np.where(lengths, lengths, 1), loads)
        return np.asarray(self.cycle(loads.T) * (lengths.T / self.stiffness.unit))

    def _solve_coarsest(self, loads: np.ndarray) -> np.ndarray:
        x = self.coarsest.consistent(self.coarse_solver.solve(self.coarsest.owned(loads.T)))
        x *= self.stiffness.unit
        return x.T
