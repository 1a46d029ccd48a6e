"""Buckling modes with no factorization of the fine matrices."""

import logging

import numpy as np

from bucklex.errors import SolverError
from bucklex.solvers.algebra import in_batches, multiply
from bucklex.solvers.block import Accuracy, BlockSolver, NotConverged, TooFewModes
from bucklex.solvers.cycle import conjugate_gradients
from bucklex.solvers.eigen import TIGHT, Spectrum, guards_for
from bucklex.solvers.multigrid import Galerkin, GeometricMultigrid
from bucklex.solvers.operator import Assembled, Operator
from bucklex.solvers.pencil import Modes, Pencil
from bucklex.solvers.ritz import Subspace
from bucklex.solvers.shift_invert import ShiftInvert

log = logging.getLogger(__name__)

# The last change in the inverse iteration, beside a mode of unit energy. What remains is a few
# times smaller, and a factor's error is the square of that.
_SOLVE_TOLERANCE = 0.1
_COARSE_TOLERANCE = 1e-5
_SOLVE_STEPS = 30


class Multilevel:
    """Ferrari and Sigmund (2020): coarse modes, smoothed up the grids, and one inverse iteration.

    The factors are Ritz values, so they are upper bounds. Modes too local for the coarse grid are
    not seen at all.
    """

    def __init__(self, pencil: Pencil[Assembled], multigrid: GeometricMultigrid) -> None:
        self._pencil, self._multigrid = pencil, multigrid
        self._geometric = Galerkin(pencil.geometric.matrix, multigrid.prolongations)
        self._coarse: ShiftInvert | None = None
        self._last_coarse: Modes | None = None

    def solve(self, count: int, accuracy: Accuracy | None, start: Modes | None) -> Spectrum:
        """Its accuracy is the coarse grid's, and it starts from its own last coarse modes."""
        modes = self.modes(count)
        return Spectrum(modes, modes)

    def can_improve(self, modes: Modes) -> bool:
        return False

    def modes(self, count: int) -> Modes:
        pencil, clock = self._pencil, self._pencil.clock
        with clock.phase("multigrid set-up"):
            self._geometric.update()
        self._last_coarse = self._coarse_solver().solve(count, 1, self._last_coarse)
        coarse = self._last_coarse.lowest(count)
        if not coarse:
            return Modes.none(pencil.rows)
        vectors = self._prolonged(coarse)
        space = Subspace(pencil, 2 * len(coarse))
        space.extend(vectors)
        del vectors
        # The residuals of the Ritz pairs turn the inverse iteration into a small correction.
        residuals = space.residuals(slice(None))
        residuals *= np.abs(space.values).max() / np.abs(space.values)
        space.extend(in_batches(self._correction, residuals))
        buckling = min(len(coarse), int((space.values > 0).sum()))
        return Modes(1 / space.values[:buckling], space.vectors(slice(buckling)))

    def close(self) -> None:
        if self._coarse:
            self._coarse.shifted.close()
        self._geometric.close()

    def _coarse_solver(self) -> ShiftInvert:
        if self._coarse is None:
            multigrid = self._multigrid

            def noise(columns: int, seed: int) -> np.ndarray:
                block = self._pencil.noise(max(columns, 1), seed)
                for prolongation in multigrid.prolongations:
                    block = multiply(prolongation, block, transposed=True)
                return block[:, :columns]

            stiffness, geometric = (
                Assembled(levels.matrices[-1]) for levels in (multigrid.levels, self._geometric)
            )
            pencil = Pencil(
                stiffness, geometric, multigrid.solve_coarsest, noise, self._pencil.clock
            )
            self._coarse = ShiftInvert(pencil, _COARSE_TOLERANCE)
        return self._coarse

    def _prolonged(self, coarse: Modes) -> np.ndarray:
        vectors, multigrid = coarse.vectors, self._multigrid
        for level in reversed(range(len(multigrid.prolongations))):
            vectors = multiply(multigrid.prolongations[level], vectors)
            loads = multiply(self._geometric.matrices[level], vectors)
            loads *= -coarse.factors
            multigrid.cycle.smoothers[level].smooth(loads, vectors)
        vectors *= self._pencil.noise(1, 0) != 0
        return vectors

    def _correction(self, residuals: np.ndarray) -> np.ndarray:
        stiffness, precondition = self._pencil.stiffness, self._multigrid.precondition
        return conjugate_gradients(
            stiffness, precondition, residuals, _SOLVE_TOLERANCE, _SOLVE_STEPS, relative=False
        )[0]


class PreconditionedBlock:
    """The block solver with a multigrid cycle: true factors, but no inertia to certify them.

    On a box, the multilevel modes give it a start.
    """

    def __init__(self, pencil: Pencil[Operator], multilevel: Multilevel | None) -> None:
        self._rows = pencil.rows
        self._block, self._multilevel = BlockSolver(pencil, None), multilevel

    def solve(self, count: int, accuracy: Accuracy | None, start: Modes | None) -> Spectrum:
        accuracy, guards = accuracy or Accuracy(np.ones_like, 100 * TIGHT), guards_for(count)
        # A warm start is blind to a new mode. The coarse grid sees any that is not very local.
        scout = None
        if self._multilevel and (accuracy.check or not start):
            scout = self._multilevel.modes(count + guards)
        try:
            modes = self._block.solve(count, guards, start or scout, accuracy, start and scout)
        except TooFewModes:
            log.warning("The block solver found fewer than %d positive load factors.", count)
            if count == 1:
                return Spectrum(Modes.none(self._rows), start)
            return self.solve(count // 2, accuracy, start)
        except NotConverged as reason:
            raise SolverError(
                f"the block eigensolver failed: {reason}. Ask for fewer buckling.modes, or set "
                'solver.linear = "direct".'
            ) from None
        return Spectrum(modes.lowest(count), modes)

    def can_improve(self, modes: Modes) -> bool:
        return True

    def close(self) -> None:
        if self._multilevel:
            self._multilevel.close()
