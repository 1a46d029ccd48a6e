"""The coarser grids' operators, P^T A P, as stencils of 27 blocks of 3 x 3 at each node.

They are formed in double precision. A rank's stencil holds only the part of its cells. Those of the
coarsest grid are assembled, for MUMPS and SLEPc.
"""

from itertools import product

import numpy as np

from bucklex.discretization.voxel.kernels import call, lanes_of
from bucklex.discretization.voxel.lattice import Lattice, Transfer
from bucklex.discretization.voxel.operators import CellSum
from bucklex.mesh.distribution import uniform_noise
from bucklex.runtime.fenicsx import PETSc
from bucklex.runtime.parallel import WORLD, total
from bucklex.solvers.operator import Assembled

# An operator on a lattice, from a consistent block to an additive one.
type LocalOperator = CellSum | Stencil


def precision_of(level: int) -> type[np.floating]:
    """A grid's precision: single on the two finest, which have nearly all the work.

    Below them the cycle takes the residual of a smooth field, of which single precision would
    leave only rounding in a slender design, or in material that floats in void.
    """
    return np.float32 if level < 2 else np.float64


class Stencil:
    """A `LocalOperator` in that precision, divided by the finest grid's unit."""

    def __init__(
        self, lattice: Lattice, entries: np.ndarray, unit: float, precision: type[np.floating]
    ) -> None:
        lanes = lanes_of(precision)
        self._box, firsts = lattice.box, lanes * np.unique(np.flatnonzero(lattice.is_used) // lanes)
        self._diagonal = entries[:, 13, [0, 4, 8]].T.reshape(1, -1)
        self._groups = len(firsts), firsts
        self._entries = np.empty((len(firsts), 243, lanes), precision)
        call("pack_stencil", lattice.nodes, *self._groups, entries, 1 / unit, self._entries)

    def add_product(self, factor: float, x: np.ndarray, y: np.ndarray) -> None:
        call("add_stencil_product", self._box, *self._groups, self._entries, factor, len(x), x, y)

    def local_diagonal(self) -> np.ndarray:
        return self._diagonal.copy()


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


class Galerkin:
    """An operator's coarse versions. `fixed_diagonal` keeps them definite at fixed nodes."""

    def __init__(
        self,
        operator: CellSum,
        transfers: list[Transfer],
        grid: CoarsestGrid,
        fixed_diagonal: float,
    ) -> None:
        self._operator, self._transfers, self._coarsest = operator, transfers, grid
        self._kinds, kinds = _kinds_of_cells(operator, transfers[0])
        self._tables = np.array([_table(operator.terms, transfers[0], kind) for kind in kinds])
        self._fixed_diagonal, self.assembled = fixed_diagonal, grid.new_matrix()

    def update(self) -> list[LocalOperator]:
        """Refills the coarsest grid's `assembled` matrix, and returns the finer operators."""
        operator, (first, *others) = self._operator, self._transfers
        weights = np.vstack([operator.weights, np.full(first.fine.nodes, self._fixed_diagonal)])
        entries, stencils = np.zeros((first.coarse.nodes, 27, 9)), []
        cells = len(weights), weights, self._kinds, self._tables
        call("add_coarsened_cells", *first.arguments, *cells, entries)
        _add_coarsened_blocks(operator, first, entries)
        for level, transfer in enumerate(others, start=1):
            stencils.append(Stencil(transfer.fine, entries, operator.unit, precision_of(level)))
            coarser = np.zeros((transfer.coarse.nodes, 27, 9))
            is_used = transfer.fine.is_used
            call("add_coarsened_stencil", *transfer.arguments, is_used, entries, coarser)
            entries = coarser
        self._coarsest.fill(self.assembled, entries)
        return [operator, *stencils]


def _add_coarsened_blocks(operator: CellSum, transfer: Transfer, entries: np.ndarray) -> None:
    """A node has eight parents of equal weight, some of which are the same."""
    fine, coarse = transfer.fine, transfer.coarse
    indices = np.column_stack(np.unravel_index(operator.nodes, tuple(fine.box))) + fine.low
    parents = [
        (indices + np.multiply(up, transfer.ratios - 1)) // transfer.ratios
        for up in np.ndindex(2, 2, 2)
    ]
    for row, column in product(parents, parents) if len(indices) else ():
        neighbours = (column - row + 1) @ [9, 3, 1]
        nodes = coarse.numbers(tuple(row.T))
        np.add.at(entries, (nodes, neighbours), operator.blocks.reshape(-1, 9) / 64)


def _kinds_of_cells(operator: CellSum, transfer: Transfer) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's kind and each kind's bits: 24 for fixed dofs, 3 for its offset in its parent."""
    grid, lattice = operator.grid, operator.grid.lattice
    is_fixed = np.zeros(3 * lattice.nodes, np.int32)
    is_fixed[grid.fixed] = 1
    bits, strides = np.zeros(len(grid.cells), np.int32), [lattice.box[1:].prod(), lattice.box[2], 1]
    for row, (component, *corner) in enumerate(np.ndindex(3, 2, 2, 2)):
        bits |= is_fixed[component * lattice.nodes + grid.cells + np.dot(corner, strides)] << row
    for axis, indices in enumerate(np.unravel_index(grid.cells, tuple(lattice.box))):
        offsets = (indices + lattice.low[axis]) % transfer.ratios[axis]
        bits |= offsets.astype(np.int32) << 24 + axis
    kinds, by_cell = np.full(lattice.nodes, -1, np.int32), np.unique(bits, return_inverse=True)
    kinds[grid.cells] = by_cell[1]
    return kinds, by_cell[0]


def _table(terms: np.ndarray, transfer: Transfer, bits: int) -> np.ndarray:
    """P^T (each term) P, as [term, corner, corner, row, column]. The last is the fixed diagonal."""
    interpolation = np.eye(3)
    for axis, ratio in enumerate(transfer.ratios):
        indices = ((bits >> 24 + axis & 1) + np.arange(2)) / ratio
        interpolation = np.kron(interpolation, np.column_stack([1 - indices, indices]))
    is_free = 1 - (bits >> np.arange(24) & 1)
    matrices = np.array([*(terms * is_free * is_free[:, None]), np.diag(1 - is_free) / 8])
    coarse = interpolation.T @ matrices @ interpolation
    return np.ascontiguousarray(coarse.reshape(-1, 3, 8, 3, 8).transpose(0, 2, 4, 1, 3))
