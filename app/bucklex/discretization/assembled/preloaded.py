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
    """The `interface.Preloaded` of two matrices."""

    def __init__(
        self, stiffness: AssembledStiffness, geometric: AssembledGeometricStiffness, clock: Clock
    ) -> None:
        self._stiffness, self._geometric, self._clock = stiffness, geometric, clock
        self._sum = matrix = stiffness.filled_pattern().duplicate()
        self._system = System(Assembled(matrix), DirectSolver(matrix, "bucklex_preloaded_"))

    def system(self, design: DensityField, u: np.ndarray) -> System:
        stiffness, geometric = self._stiffness.matrix(design), self._geometric.operator(design, u)
        with self._clock.phase("factorization"):
            set_sum(self._sum, stiffness, 1.0, geometric.matrix)
            self._system.solver.update()
        return self._system

    def close(self) -> None:
        self._system.solver.close()
        self._sum.destroy()
