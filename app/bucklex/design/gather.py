"""Fetches numbered values from whichever ranks own them."""

import numpy as np

from bucklex.runtime.fenicsx import PETSc
from bucklex.runtime.parallel import WORLD
from bucklex.solvers.algebra import as_petsc


class Gather:
    """Fetches the `wanted` numbers, in any shape. All ranks' `owned` have each from 0 once."""

    def __init__(self, owned: np.ndarray, wanted: np.ndarray) -> None:
        self._shape, self._owned = wanted.shape, len(owned)
        order = PETSc.AO().createBasic(owned.astype(PETSc.IntType), comm=WORLD)
        indices = order.app2petsc(wanted.astype(PETSc.IntType).ravel())
        sources = PETSc.IS().createGeneral(indices, comm=PETSc.COMM_SELF)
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
        """The transpose: each owned entry gets the sum of the values that were fetched from it."""
        sums = np.zeros(self._owned)
        self._local.array[:] = values.ravel()
        with as_petsc(sums) as spread:
            self._scatter.scatter(self._local, spread, addv=True, mode="reverse")
        return sums

    def close(self) -> None:
        self._scatter.destroy()
        self._local.destroy()
