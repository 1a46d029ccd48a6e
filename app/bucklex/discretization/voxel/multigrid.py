"""Conjugate gradients in double precision, with a multigrid cycle mostly in single."""

import logging
from dataclasses import dataclass

import numpy as np

from bucklex.discretization.voxel.coarsest import CoarsestGrid
from bucklex.discretization.voxel.galerkin import Galerkin, precision_of
from bucklex.discretization.voxel.lattice import Transfer
from bucklex.discretization.voxel.operators import CellSum, LocalOperator
from bucklex.discretization.voxel.smoother import LatticeSmoother
from bucklex.runtime.parallel import total
from bucklex.solvers.algebra import in_batches
from bucklex.solvers.linear.cycle import conjugate_gradients
from bucklex.solvers.linear.direct import DirectSolver
from bucklex.solvers.linear.multigrid import MOST_STEPS, no_convergence

log = logging.getLogger(__name__)

BATCH = 8  # More vectors would share the reading of the stencils, but cost memory.


class VoxelMultigrid:
    """A `LinearSolver`. `tolerance` is on the error's energy norm."""

    is_direct = False

    def __init__(
        self, stiffness: CellSum, transfers: list[Transfer], fixed_diagonal: float, tolerance: float
    ) -> None:
        self.stiffness, self.transfers, self._tolerance = stiffness, transfers, tolerance
        self._galerkin = Galerkin(stiffness, transfers, fixed_diagonal)
        self.coarsest = CoarsestGrid(transfers[-1].coarse)
        self.coarse_stiffness = self.coarsest.new_matrix()
        self.coarse_solver = DirectSolver(self.coarse_stiffness.matrix, "bucklex_coarsest_")
        self.smoothers: list[LatticeSmoother] = []

    def update(self) -> None:
        self.smoothers = []  # Their memory goes first.
        stencils, coarsest = self._galerkin.operators()
        self.coarsest.fill(self.coarse_stiffness, coarsest)
        self.coarse_solver.update()
        operators: list[LocalOperator] = [self.stiffness, *stencils]
        for level, operator in enumerate(operators):
            lattice, unit = self.transfers[level].fine, self.stiffness.unit
            self.smoothers.append(LatticeSmoother(lattice, operator, unit, level))

    def solve(self, loads: np.ndarray, guess: np.ndarray | None = None) -> np.ndarray:
        if loads.ndim == 2:
            return in_batches(self._solve_block, loads, BATCH)
        return self._solve_block(loads, guess)[:, 0]

    def precondition(self, block: np.ndarray) -> np.ndarray:
        def of_batch(batch: np.ndarray) -> np.ndarray:
            return self.stiffness.grid.owned(self._precondition(self._loads(batch).T).T)

        return in_batches(of_batch, block, BATCH)

    def solve_roughly(self, loads: np.ndarray, target: float, steps: int) -> np.ndarray:
        """In single precision throughout, until a step is below the target in the energy norm."""
        grid, root = self.stiffness.grid, self.stiffness.unit**0.5
        residuals = self._loads(loads / root, np.float32)
        operator = _OnLattice(self.stiffness)
        x = conjugate_gradients(
            operator, lambda r: self._cycle(r.T).T, residuals.T, target, steps, relative=False
        ).solution
        x /= root
        return grid.owned(x.T)

    def close(self) -> None:
        self.coarse_solver.close()
        self.coarse_stiffness.matrix.destroy()
        self.smoothers = []

    def _loads(self, block: np.ndarray, precision: type[np.floating] = np.float64) -> np.ndarray:
        loads = self.stiffness.grid.additive(block, precision)
        loads[:, self.stiffness.grid.fixed] = 0
        return loads

    def _solve_block(self, loads: np.ndarray, guess: np.ndarray | None = None) -> np.ndarray:
        grid, operator = self.stiffness.grid, _OnLattice(self.stiffness)
        residuals, start, energy = self._loads(loads), np.zeros((1, 1)), 0.0
        if guess is not None and total(np.count_nonzero(guess)):
            # The best multiple of the guess is never worse than starting from zero.
            start = grid.consistent(guess)
            image = operator.multiply(start.T).T
            work, stored = total([np.vdot(start, residuals), np.vdot(start, image)])
            start, energy = start * (work / stored), work**2 / stored
            residuals -= image * (work / stored)
        x, converged, steps = conjugate_gradients(
            operator,
            self._precondition,
            residuals.T,
            self._tolerance,
            MOST_STEPS,
            relative=True,
            energy=energy,
        )
        if loads.ndim == 1:
            log.debug("multigrid: %d steps", steps)
        if not converged:
            raise no_convergence()
        return grid.owned(x.T + start)

    def _precondition(self, columns: np.ndarray) -> np.ndarray:
        """Each is scaled to unit length on its way through single precision."""
        lengths = np.sqrt(total(np.einsum("ij,ij->j", columns, columns)))[:, None]
        loads = np.empty(columns.T.shape, np.float32)
        np.multiply(columns.T, 1 / np.where(lengths, lengths, 1), loads)
        return np.asarray(self._cycle(loads) * (lengths / self.stiffness.unit)).T

    def _cycle(self, loads: np.ndarray, level: int = 0) -> np.ndarray:
        if level == len(self.transfers):
            x = self.coarsest.consistent(self.coarse_solver.solve(self.coarsest.owned(loads)))
            x *= self.stiffness.unit
            return x
        smoother, transfer = self.smoothers[level], self.transfers[level]
        x = smoother.smooth(loads)
        restricted = transfer.restriction(smoother.residual(loads, x))
        restricted = restricted.astype(precision_of(level + 1), copy=False)
        coarse = self._cycle(restricted, level + 1)
        # Below the first coarse grid it is a W-cycle, which thin walls need and which costs little.
        if 0 < level < len(self.transfers) - 1:
            coarse += self._cycle(self.smoothers[level + 1].residual(restricted, coarse), level + 1)
        transfer.add_prolongation(coarse, x)
        if level == 0:
            x[:, self.stiffness.grid.fixed] = 0
        return smoother.smooth(loads, x)


@dataclass(frozen=True)
class _OnLattice:
    """The operator for conjugate gradients, whose columns are the lattice's vectors."""

    _operator: LocalOperator

    def multiply(self, block: np.ndarray) -> np.ndarray:
        product = np.zeros_like(block.T)
        self._operator.add_product(1.0, block.T, product)
        return product.T
