"""The coarser grids' operators, P^T A P, as stencils of 27 blocks of 3 x 3 at each node.

They are formed in double precision. A rank's stencil holds only the part of its cells.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np

from bucklex.discretization.voxel.kernels import call, lanes_of
from bucklex.discretization.voxel.lattice import Lattice, Transfer
from bucklex.discretization.voxel.operators import CellSum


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


class Galerkin:
    """An operator's coarse versions. `fixed_diagonal` keeps them definite at fixed nodes."""

    def __init__(
        self, operator: CellSum, transfers: Sequence[Transfer], fixed_diagonal: float
    ) -> None:
        self._operator, self._transfers = operator, transfers
        self._kinds, kinds = _kinds_of_cells(operator, transfers[0])
        self._tables = np.array([_table(operator.terms, transfers[0], kind) for kind in kinds])
        self._fixed_diagonal = fixed_diagonal

    def operators(self) -> tuple[list[Stencil], np.ndarray]:
        """The stencils between the finest and the coarsest grid, and the entries of the latter."""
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
        return stencils, entries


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
        np.add.at(
            entries, (coarse.numbers(tuple(row.T)), neighbours), operator.blocks.reshape(-1, 9) / 64
        )


def _kinds_of_cells(operator: CellSum, transfer: Transfer) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's kind and each kind's bits: 24 for fixed dofs, 3 for its offset in its parent."""
    grid, lattice = operator.grid, operator.grid.lattice
    is_fixed = np.zeros(3 * lattice.nodes, np.int32)
    is_fixed[grid.fixed] = 1
    bits, strides = np.zeros(len(grid.cells), np.int32), [lattice.box[1:].prod(), lattice.box[2], 1]
    for row, (component, *corner) in enumerate(np.ndindex(3, 2, 2, 2)):
        bits |= is_fixed[component * lattice.nodes + grid.cells + np.dot(corner, strides)] << row
    for axis, indices in enumerate(np.unravel_index(grid.cells, tuple(lattice.box))):
        bits |= ((indices + lattice.low[axis]) % transfer.ratios[axis] << 24 + axis).astype(
            np.int32
        )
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
