"""A unit cell's matrices under one periodicity constraint, with their solvers."""

import numpy as np

from bucklex.analysis.periodic.constraint import Constraint, doubled
from bucklex.errors import SolverError
from bucklex.model.conditions.periodicity import count_pieces
from bucklex.model.model import Model
from bucklex.runtime.clock import Clock
from bucklex.runtime.fenicsx import PETSc
from bucklex.runtime.parallel import from_root, global_max, global_min
from bucklex.solvers.algebra import as_petsc, diagonal_of
from bucklex.solvers.eigen.sequence import FactorizingSolver
from bucklex.solvers.factor import SingularMatrix
from bucklex.solvers.linear.direct import DirectSolver
from bucklex.solvers.operator import Assembled
from bucklex.solvers.pencil import Modes, Pencil

# Relative to a node's own stiffness. Springs this soft hold the loose pieces of a mesh with holes.
_TETHER = 1e-11


class PeriodicProblem:
    """The buckling problem under one constraint. Its solvers last from wave to wave."""

    def __init__(self, model: Model, stiffness: PETSc.Mat, clock: Clock, *, waves: bool) -> None:
        self._model, self._clock, self._waves = model, clock, waves
        self.constraint, self._phases = Constraint(model, waves=waves), np.zeros(model.dimension)
        self.is_loose = not model.grid and from_root(lambda: count_pieces(model.layout.mesh) > 1)
        self._full = [self._lifted(stiffness), None]
        self._reduced: list[PETSc.Mat] = [self.constraint.reduce(self._full[0]), None]
        self.solver = DirectSolver(self._reduced[0], "bucklex_cell_")
        self._eigensolver: FactorizingSolver | None = None
        self._last: Modes | None = None

    def set_geometric(self, geometric: PETSc.Mat) -> None:
        lifted = self._lifted(geometric)
        if self._full[1] is None:
            self._full[1] = lifted
        else:
            lifted.copy(self._full[1], PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
            lifted.destroy()

    def set_wave(self, phases: np.ndarray | None) -> None:
        if phases is not None:
            self._carry_modes_to(phases)
            self.constraint.set_wave(phases)
        matrix = self._reduced[0]
        with self._clock.phase("assembly"):
            self.constraint.reduce(self._full[0], matrix)
        with as_petsc(self._springs()) as springs:
            matrix.setDiagonal(springs, PETSc.InsertMode.ADD)
        try:
            with self._clock.phase("factorization"):
                self.solver.update()
        except SingularMatrix:
            raise SolverError(
                "a part of the unit cell turns freely. Look for parts joined at one node or edge."
            ) from None

    def modes(self, count: int) -> Modes:
        with self._clock.phase("assembly"):
            self._reduced[1] = self.constraint.reduce(self._full[1], self._reduced[1])
        if self._eigensolver is None:
            stiffness, geometric = map(Assembled, self._reduced)
            pencil = Pencil(
                stiffness, geometric, self.solver.solve, self.constraint.noise, self._clock
            )
            self._eigensolver = FactorizingSolver(pencil, "block")
        # A long wave is nearly a translation, which costs too little energy for the block solver.
        solver, is_long = self._eigensolver, np.abs(np.exp(1j * self._phases) - 1).max() < 0.15
        with self._clock.phase("eigensolver"):
            if is_long:
                self._last = solver.by_shift_invert(count, self._last)
                found = self._last.lowest(count)
            else:
                found, self._last = solver.solve(count, None, self._last)
        vectors = self.constraint.expand(found.vectors) if found else np.zeros((0, 0))
        return Modes(found.factors, vectors, found.certified)

    def close(self) -> None:
        if self._eigensolver:
            self._eigensolver.close()
        self.solver.close()
        for matrix in filter(None, self._reduced + self._full):
            matrix.destroy()
        self.constraint.close()

    def _lifted(self, matrix: PETSc.Mat) -> PETSc.Mat:
        return doubled(matrix) if self._waves else matrix.copy()

    def _springs(self) -> np.ndarray:
        """A spring on one node stops the translations. No load acts on those, so it is exact."""
        diagonal = diagonal_of(self._reduced[0])
        springs = diagonal * _TETHER * self.is_loose
        if not self._waves:
            nodes = self._model.nodes.indices.repeat(self._model.dimension)[self.constraint.leads]
            stiffest = global_max(diagonal)
            springs += stiffest * (nodes == global_min(nodes[diagonal > 0.499 * stiffest]))
        return np.asarray(springs)

    def _carry_modes_to(self, phases: np.ndarray) -> None:
        """The last wave's modes, with their phase across the cell changed, start the next."""
        turn, self._phases = phases - self._phases, phases
        if last := self._last:
            model = self._model
            angles = (model.node_coordinates / model.extent @ turn).repeat(model.dimension)
            turned = (last.vectors[::2] + 1j * last.vectors[1::2]) * np.exp(
                1j * angles[self.constraint.leads, None]
            )
            last.vectors[::2], last.vectors[1::2] = turned.real, turned.imag
