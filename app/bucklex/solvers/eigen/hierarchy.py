"""The coarser grids of an assembled pencil, for the multilevel eigensolver."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from bucklex.solvers.algebra import BATCH, multiply
from bucklex.solvers.linear.conjugate_gradients import conjugate_gradients
from bucklex.solvers.linear.multigrid import Galerkin, GeometricMultigrid
from bucklex.solvers.operator import Assembled
from bucklex.solvers.pencil import Modes, Pencil


class AssembledHierarchy:
    """The `Hierarchy` of PETSc's geometric multigrid."""

    batch = BATCH

    def __init__(self, pencil: Pencil[Assembled], multigrid: GeometricMultigrid) -> None:
        self._pencil, self._multigrid = pencil, multigrid
        self._geometric = Galerkin(pencil.geometric.matrix, multigrid.prolongations)

    @cached_property
    def coarse_pencil(self) -> Pencil[Assembled]:
        multigrid, fine = self._multigrid, self._pencil

        def noise(columns: int, seed: int) -> np.ndarray:
            block = fine.noise(max(columns, 1), seed)
            for prolongation in multigrid.prolongations:
                block = multiply(prolongation, block, transposed=True)
            return block[:, :columns]

        stiffness, geometric = (
            Assembled(levels.matrices[-1]) for levels in (multigrid.levels, self._geometric)
        )
        return Pencil(stiffness, geometric, multigrid.solve_coarsest, noise, fine.clock)

    def update(self) -> Callable[[Modes], np.ndarray]:
        self._geometric.update()
        return self._prolonged

    def _prolonged(self, coarse: Modes) -> np.ndarray:
        def loads(depth: int, x: np.ndarray) -> np.ndarray:
            return np.asarray(multiply(self._geometric.matrices[depth], x) * -coarse.factors)

        vectors = self._multigrid.cycle.ascend(coarse.vectors, loads)
        vectors *= self._pencil.noise(1, 0) != 0
        return vectors

    def solve_roughly(self, loads: np.ndarray, target: float, steps: int) -> np.ndarray:
        stiffness, cycle = self._pencil.stiffness, self._multigrid.precondition
        return conjugate_gradients(stiffness, cycle, loads, target, rough_steps=steps)

    def close(self) -> None:
        self._geometric.close()
