"""The grids on which the multilevel eigensolver finds its modes and smooths them."""

from collections.abc import Callable
from functools import partial

import numpy as np

from bucklex.discretization.voxel.galerkin import Galerkin
from bucklex.discretization.voxel.multigrid import BATCH, VoxelMultigrid
from bucklex.discretization.voxel.operators import CellSum, LocalOperator
from bucklex.runtime.clock import Clock
from bucklex.solvers.pencil import Modes, Pencil


class VoxelHierarchy:
    """The `Hierarchy` of the voxel multigrid."""

    batch = BATCH // 2  # Each has several vectors of double precision on its way.

    def __init__(self, multigrid: VoxelMultigrid, geometric: CellSum, clock: Clock) -> None:
        self._multigrid, self._geometric = multigrid, geometric
        self._galerkin = Galerkin(geometric, multigrid.transfers, 0.0)
        self.solve_roughly = multigrid.solve_roughly
        coarsest = multigrid.coarsest
        self.coarse_pencil = Pencil(
            multigrid.coarse_stiffness,
            coarsest.new_matrix(),
            multigrid.coarse_solver.solve,
            coarsest.noise,
            clock,
        )

    def update(self) -> Callable[[Modes], np.ndarray]:
        stencils, coarsest = self._galerkin.operators()
        self._multigrid.coarsest.fill(self.coarse_pencil.geometric, coarsest)
        return partial(self._prolonged, [self._geometric, *stencils])

    def _prolonged(self, operators: list[LocalOperator], coarse: Modes) -> np.ndarray:
        multigrid, grid = self._multigrid, self._geometric.grid
        unit = multigrid.stiffness.unit
        x = multigrid.coarsest.consistent(coarse.vectors) * unit**0.5
        factors = (coarse.factors * self._geometric.unit / unit).astype(np.float32)

        def loads(depth: int, x: np.ndarray) -> np.ndarray:
            product = np.zeros_like(x)
            operators[depth].add_product(-1.0, x.T, product.T)
            product *= factors
            return product

        x = multigrid.cycle.ascend(x.T, loads).T
        x /= unit**0.5
        return grid.owned(x)

    def close(self) -> None:
        self.coarse_pencil.geometric.matrix.destroy()
