"""Distributed blocks of vectors. A block is this rank's rows, as a NumPy array of columns."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from bucklex.runtime.fenicsx import PETSc
from bucklex.runtime.parallel import WORLD, total


@contextmanager
def as_petsc(array: np.ndarray) -> Iterator[Any]:
    """A Vec or dense Mat on the array's own memory, which must be in column order."""
    rows = (len(array), None)
    if array.ndim == 1:
        view = PETSc.Vec().createWithArray(array, size=rows, comm=WORLD)
    else:
        size = (rows, (None, array.shape[1]))
        view = PETSc.Mat().createDense(size, array=array.ravel(order="F"), comm=WORLD)
    try:
        yield view
    finally:
        view.destroy()


def multiply(matrix: Any, block: np.ndarray) -> np.ndarray:
    product = np.empty(block.shape, order="F")
    with as_petsc(np.asfortranarray(block)) as given, as_petsc(product) as result:
        if block.ndim == 1:
            matrix.mult(given, result)
        else:
            matrix.matMult(given, result)
    return product


def inner(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The products of all columns of one block with all columns of the other."""
    return total(left.T @ right)


def combine(block: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """block @ weights, in column order."""
    return (weights.T @ block.T).T


def join(*blocks: np.ndarray) -> np.ndarray:
    return np.concatenate([block.T for block in blocks]).T
