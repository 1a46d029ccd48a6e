"""The coarsest grid, whose matrices are assembled for MUMPS and SLEPc."""

import numpy as np

from bucklex.discretization.voxel.lattice import Lattice
from bucklex.mesh.distribution.noise import uniform_noise
from bucklex.runtime.fenicsx import PETSc
from bucklex.runtime.parallel import WORLD, total
from bucklex.solvers.operator import Assembled


class CoarsestGrid:
    """The rows of the coarsest grid, spread evenly over the ranks. Its vectors move whole.

    Only the nodes that a cell leans on have rows.
    """

    def __init__(self, lattice: Lattice) -> None:
        is_used = lattice.used_anywhere()
        self._lattice, self._size = lattice, 3 * int(is_used.sum())
        first, stop = (self._size // 3 * (WORLD.rank + n) // WORLD.size for n in (0, 1))
        self._rows = slice(3 * first, 3 * stop)
        nodes = np.where(is_used, is_used.cumsum() - 1, -1)[lattice.global_numbers]
        self._entries = np.flatnonzero(np.tile(nodes >= 0, 3))
        self._dofs = (3 * nodes[nodes >= 0] + np.arange(3)[:, None]).ravel()
        numbers = np.pad(nodes.reshape(lattice.box), 1, constant_values=-1)
        windows = np.lib.stride_tricks.sliding_window_view(numbers, (3, 3, 3))
        self._neighbours = np.where(nodes[:, None] >= 0, windows.reshape(lattice.nodes, 27), -1)

    def new_matrix(self) -> Assembled:
        owned, inside = self._rows.stop - self._rows.start, self._neighbours >= 0
        matrix = PETSc.Mat().create(WORLD)
        matrix.setSizes([(owned, self._size)] * 2, 3)
        matrix.setType("aij")
        nodes = self._neighbours[np.nonzero(inside)[0], 13], self._neighbours[inside]
        indices = (
            3 * n[:, None] + at.ravel() for n, at in zip(nodes, np.indices((3, 3)), strict=True)
        )
        matrix.setPreallocationCOO(*(p.ravel().astype(PETSc.IntType) for p in indices))
        return Assembled(matrix)

    def fill(self, operator: Assembled, stencil: np.ndarray) -> None:
        operator.matrix.setValuesCOO(stencil[self._neighbours >= 0].ravel())
        operator.matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)

    def owned(self, additive: np.ndarray) -> np.ndarray:
        whole = np.zeros((len(additive), self._size))
        whole[:, self._dofs] = additive[:, self._entries]
        return total(whole)[:, self._rows].T

    def consistent(self, block: np.ndarray) -> np.ndarray:
        whole = np.zeros((block.shape[1], self._size))
        whole[:, self._rows] = block.T
        spread = self._lattice.zeros(len(whole), np.float64)
        spread[:, self._entries] = total(whole)[:, self._dofs]
        return spread

    def noise(self, columns: int, seed: int) -> np.ndarray:
        rows = np.arange(self._rows.start, self._rows.stop)
        return uniform_noise(rows, self._size, columns, seed)
