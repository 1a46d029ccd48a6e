"""Whole copies of a distributed matrix on a few ranks, which divide the right-hand sides.

MUMPS adds the ranks' terms in the order in which their messages arrive, so its last digits change
from run to run, and an optimization magnifies that. On one rank, it repeats them.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from bucklex.runtime.fenicsx import PETSc
from bucklex.runtime.parallel import WORLD

# In entries of the matrix. Up to the first, copies are as fast as MUMPS on all ranks, and up to the
# second they take little memory.
_SMALL, _MEDIUM = 1e6, 5e6
_MOST_COPIES = 4
_IS_WANTED = ContextVar("repeatable", default=False)


@contextmanager
def repeatable(is_wanted: bool) -> Iterator[None]:
    """Asks for copies of all matrices that are first factorized within this context."""
    token = _IS_WANTED.set(is_wanted)
    try:
        yield
    finally:
        _IS_WANTED.reset(token)


def copies_of(matrix: PETSc.Mat) -> "Copies | None":
    """The copies of a matrix, or None if the ranks are to factorize it together."""
    if matrix.comm.size == 1:
        return None
    entries = matrix.getInfo(PETSc.Mat.InfoType.GLOBAL_SUM)["nz_used"]
    if entries > _SMALL and not _IS_WANTED.get():
        return None
    return Copies(matrix, min(WORLD.size, _MOST_COPIES) if entries <= _MEDIUM else 1)


class Copies:
    """The first `count` ranks each hold the whole `matrix`."""

    def __init__(self, original: PETSc.Mat, count: int) -> None:
        self._original, self._count, self.is_held = original, count, WORLD.rank < count
        self._rows = np.diff(original.getOwnershipRanges())
        size = int(self._rows.sum()) if self.is_held else 0
        self._all = PETSc.IS().createStride(size, 0, 1, PETSc.COMM_SELF)
        self._all.setBlockSize(original.getBlockSize())
        (self.matrix,) = original.createSubMatrices([self._all], [self._all])

    def update(self) -> None:
        # petsc4py cannot refill one in place.
        (latest,) = self._original.createSubMatrices([self._all], [self._all])
        latest.copy(self.matrix, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        latest.destroy()
        self.matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)

    def applied(self, solve: Callable[[np.ndarray], np.ndarray], block: np.ndarray) -> np.ndarray:
        """Applies a function of whole columns to a distributed block or vector."""
        rows, columns = self._rows, block.shape[1] if block.ndim == 2 else 1
        counts = np.zeros(WORLD.size, dtype=int)
        counts[: self._count] = list(map(len, np.array_split(range(columns), self._count)))
        count = counts[WORLD.rank]
        spread, gathered = np.array(block, float, order="F"), np.empty(rows.sum() * count)
        local = [spread.reshape(-1, order="F"), counts * rows[WORLD.rank]]
        WORLD.Alltoallv(local, [gathered, rows * count])
        if count:
            parts = [
                part.reshape(count, len(part) // count)
                for part in np.split(gathered, np.cumsum(rows * count)[:-1])
            ]
            whole = np.concatenate(parts, axis=1).T
            solved = solve(whole[:, 0] if count == 1 else whole).reshape(-1, count).T
            np.concatenate(
                [part.ravel() for part in np.split(solved, np.cumsum(rows)[:-1], 1)], out=gathered
            )
        WORLD.Alltoallv([gathered, rows * count], local)
        return spread

    def close(self) -> None:
        self.matrix.destroy()
        self._all.destroy()
