"""Periodicity as a constraint matrix T, from the leading nodes' values to all: T^T A T.

A Bloch wave is u = (a + i b) exp(i phase) in the next cell. PETSc is real here, so a and b are
interleaved in a system of twice the size, in which every factor appears twice.
"""

import numpy as np
from scipy import sparse

from bucklex.model.conditions.periodicity import pair_nodes
from bucklex.model.model import Model
from bucklex.runtime.fenicsx import PETSc, as_aij
from bucklex.runtime.parallel import WORLD, on_root
from bucklex.solvers.algebra import multiply


class Constraint:
    """T for fields that repeat, or with `waves` for Bloch waves."""

    def __init__(self, model: Model, *, waves: bool) -> None:
        self._model, self._parts = model, 1 + waves
        nodes, dimension = model.nodes, model.dimension
        whole = nodes.gather(model.node_coordinates)
        pairing = on_root(lambda: pair_nodes(whole))
        crossed = nodes.scatter(pairing and pairing.crossed)
        self._crossed = crossed.repeat(dimension, axis=0)
        self.leads = ~self._crossed.any(axis=1)

        leads = ~crossed.any(axis=1)
        numbers = nodes.gather((WORLD.exscan(int(leads.sum())) or 0) + np.cumsum(leads) - 1)
        leaders = nodes.scatter(pairing and numbers[pairing.leaders])
        self._columns = (leaders[:, None] * dimension + np.arange(dimension)).ravel()
        self._width = self._parts * WORLD.allreduce(int(self.leads.sum()))
        self.matrix = as_aij(
            self._entries(np.zeros(dimension)), self._parts * int(self.leads.sum())
        )

    def set_wave(self, phases: np.ndarray) -> None:
        """The pattern of T stays, so products and factorizations keep their structure."""
        local = self._entries(phases)
        self.matrix.setValuesCSR(
            *(a.astype(PETSc.IntType) for a in (local.indptr, local.indices)), local.data
        )
        self.matrix.assemble()

    def reduce(self, matrix: PETSc.Mat, reused: PETSc.Mat | None = None) -> PETSc.Mat:
        reduced = matrix.ptap(self.matrix, reused)
        reduced.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        return reduced

    def expand(self, block: np.ndarray) -> np.ndarray:
        return multiply(self.matrix, block)

    def noise(self, columns: int, seed: int) -> np.ndarray:
        parts = [self._model.noise(columns, 2 * seed + n)[self.leads] for n in range(self._parts)]
        rows = self._parts * len(parts[0])
        return np.asfortranarray(np.stack(parts, axis=1).reshape(rows, columns))

    def close(self) -> None:
        self.matrix.destroy()

    def _entries(self, phases: np.ndarray) -> sparse.csr_array:
        rows, columns, values = (
            np.arange(len(self._columns)),
            self._columns,
            np.ones(len(self.leads)),
        )
        if self._parts == 2:
            angles, image = self._crossed @ phases, ~self.leads
            cos, sin = np.cos(angles), np.sin(angles[image])
            values = np.concatenate([cos, cos, -sin, sin])
            columns = np.concatenate(
                [2 * columns, 2 * columns + 1, 2 * columns[image] + 1, 2 * columns[image]]
            )
            rows = np.concatenate([2 * rows, 2 * rows + 1, 2 * rows[image], 2 * rows[image] + 1])
        return sparse.csr_array(
            (values, (rows, columns)), (self._parts * len(self.leads), self._width)
        )


def doubled(matrix: PETSc.Mat) -> PETSc.Mat:
    """The matrix that acts on a and on b alike."""
    starts, columns, values = matrix.getValuesCSR()
    local = sparse.csr_array((values, columns, starts), (len(starts) - 1, matrix.getSize()[1]))
    twice = sparse.kron(local, sparse.eye_array(2, format="csr"), format="csr")
    return as_aij(twice, twice.shape[0])
