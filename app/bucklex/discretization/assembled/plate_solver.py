"""The buckling modes of a plate, for one design after another."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack, closing

import numpy as np

from bucklex.discretization.assembled.plate import Plate
from bucklex.discretization.density import DensityField
from bucklex.discretization.interface import PRELOAD
from bucklex.errors import Collapse, SolverError
from bucklex.model.model import Model
from bucklex.runtime.clock import Clock
from bucklex.runtime.fenicsx import PETSc
from bucklex.solvers.algebra import add_multiple
from bucklex.solvers.eigen.sequence import Eigensolver, FactorizingSolver
from bucklex.solvers.factor import SingularMatrix
from bucklex.solvers.linear.direct import DirectSolver
from bucklex.solvers.low_rank import Term
from bucklex.solvers.operator import Assembled, LowRank
from bucklex.solvers.pencil import Pencil

_STIFFNESS = 0  # The key of K, beside those of the loadings.


class PlateSolver:
    """Keeps the matrices and the orderings of their factorizations, and refills them."""

    def __init__(self, model: Model, clock: Clock) -> None:
        self._clock, self._resources = clock, ExitStack()
        self.plate = self._resources.enter_context(closing(Plate(model)))
        self._operators: dict[str | int | None, Assembled] = {}
        self._eigensolvers: dict[str, Eigensolver] = {}
        self._solver: DirectSolver | None = None

    def eigensolvers(
        self, design: DensityField, displacements: Mapping[str | None, np.ndarray]
    ) -> Mapping[str, Eigensolver]:
        """Each load case's solver for that design, given each loading's displacement.

        Raises Collapse if the preload alone folds the sheet, and SolverError if a piece is loose.
        """
        stiffness = self._refilled(_STIFFNESS, Assembled(self.plate.stiffness(design), LowRank()))
        for name, u in displacements.items():
            self._refilled(name, self.plate.geometric_stiffness(design, name, u, stiffness.matrix))
        solver = self._factorized(
            stiffness.matrix, SolverError("a piece of the sheet is clamped by no support.")
        )
        if preload := self._operators.get(PRELOAD):
            add_multiple(stiffness.matrix, 1.0, preload.matrix)
            stiffness.low_rank.own = preload.low_rank.own
            failure = Collapse("the preload alone buckles it out of its plane.")
            self._factorized(stiffness.matrix, failure, stiffness.low_rank.terms)
        for name in displacements:
            if name is not None and name not in self._eigensolvers:
                operators = stiffness, self._operators[name]
                pencil = Pencil(*operators, solver.solve, self.plate.noise, self._clock)
                made = FactorizingSolver(pencil, "auto", may_round=False)
                self._eigensolvers[name] = self._resources.enter_context(closing(made))
        return self._eigensolvers

    def close(self) -> None:
        self._resources.close()

    def _refilled(self, key: str | int | None, new: Assembled) -> Assembled:
        if not (kept := self._operators.get(key)):
            self._resources.callback(new.matrix.destroy)
            return self._operators.setdefault(key, new)
        new.matrix.copy(kept.matrix, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        new.matrix.destroy()
        kept.low_rank.own = new.low_rank.own
        return kept

    def _factorized(
        self, matrix: PETSc.Mat, failure: SolverError, terms: Sequence[Term] = ()
    ) -> DirectSolver:
        if not self._solver:
            made = DirectSolver(matrix, "bucklex_plate_")
            self._solver = self._resources.enter_context(closing(made))
        try:
            self._solver.update(terms)
        except SingularMatrix:
            raise failure from None
        return self._solver
