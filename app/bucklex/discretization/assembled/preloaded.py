"""K plus the geometric stiffness of the preload, as an assembled matrix."""

import numpy as np

from bucklex.discretization.assembled.geometric_stiffness import AssembledGeometricStiffness
from bucklex.discretization.assembled.stiffness import AssembledStiffness
from bucklex.discretization.density import DensityField
from bucklex.runtime.clock import Clock
from bucklex.solvers.algebra import set_sum
from bucklex.solvers.linear.direct import DirectSolver, System
from bucklex.solvers.operator import Assembled


class PreloadedStiffness:
    """The `interface.Preloaded` of two matrices. It takes its memory when it is first asked."""

    def __init__(
        self, stiffness: AssembledStiffness, geometric: AssembledGeometricStiffness, clock: Clock
    ) -> None:
        self._stiffness, self._geometric, self._clock = stiffness, geometric, clock
        self._parts: tuple[Assembled, DirectSolver] | None = None

    def system(self, design: DensityField, u: np.ndarray) -> System:
        stiffness, geometric = self._stiffness.matrix(design), self._geometric.operator(design, u)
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
