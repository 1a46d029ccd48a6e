"""Fetches numbered values from whichever ranks own them."""

import numpy as np

from bucklex.runtime.fenicsx import PETSc
from bucklex.runtime.parallel import WORLD
from bucklex.solvers.algebra import as_petsc


class Gather:
    """Over all ranks, `owned` has each number from 0 once. `wanted` may have any shape."""

    def __init__(self, owned: np.ndarray, wanted: np.ndarray) -> None:
        self._shape, self._owned = wanted.shape, len(owned)
        order = PETSc.AO().createBasic(owned.astype(PETSc.IntType), comm=WORLD)
        places = order.app2petsc(wanted.astype(PETSc.IntType).ravel())
        sources = PETSc.IS().createGeneral(places, comm=PETSc.COMM_SELF)
        self._local = PETSc.Vec().createSeq(wanted.size, comm=PETSc.COMM_SELF)
        with as_petsc(np.zeros(self._owned)) as spread:
            self._scatter = PETSc.Scatter().create(spread, sources, self._local, None)
        order.destroy()
        sources.destroy()

    def forward(self, values: np.ndarray) -> np.ndarray:
        with as_petsc(np.ascontiguousarray(values, dtype=float)) as spread:
            self._scatter.scatter(spread, self._local)
        return np.asarray(self._local.array_r.reshape(self._shape).copy())

    def reverse(self, values: np.ndarray) -> np.ndarray:
        """The transpose: each owned entry gets the sum of the values in its places."""
        sums = np.zeros(self._owned)
        self._local.array[:] = values.ravel()
        with as_petsc(sums) as spread:
            self._scatter.scatter(
                self._local, spread, PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE
            )
        return sums

    def close(self) -> None:
        self._scatter.destroy()
        self._local.destroy()
