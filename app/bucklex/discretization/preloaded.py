"""K plus the geometric stiffness of the preload, as an assembled matrix."""

from bucklex.runtime.clock import Clock
from bucklex.runtime.fenicsx import PETSc
from bucklex.solvers.algebra import set_sum
from bucklex.solvers.linear.direct import DirectSolver, System
from bucklex.solvers.operator import Assembled


class PreloadedStiffness:
    """It takes its memory when it is first asked."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._parts: tuple[Assembled, DirectSolver] | None = None

    def system(self, stiffness: PETSc.Mat, geometric: Assembled) -> System:
        if self._parts is None:
            matrix = stiffness.duplicate()
            self._parts = Assembled(matrix), DirectSolver(matrix, "bucklex_preloaded_")
        operator, solver = self._parts
        with self._clock.phase("factorization"):
            set_sum(operator.matrix, stiffness, 1.0, geometric.matrix)
            solver.update()
        return System(operator, solver)

    def close(self) -> None:
        if self._parts:
            self._parts[1].close()
            self._parts[0].matrix.destroy()
            self._parts = None
