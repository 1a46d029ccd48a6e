"""Coarser grids of a box, as the matrices that interpolate from each to the next finer one."""

import math

import numpy as np
from scipy import sparse

from bucklex.mesh.geometry.grid import Grid
from bucklex.model.model import Model
from bucklex.runtime.fenicsx import PETSc, as_aij
from bucklex.runtime.parallel import WORLD

# By dimension. A grid of this size costs little beside the fine one, and resolves thin members.
COARSEST_DOFS = {2: 12_000, 3: 45_000}


def prolongations(model: Model, grid: Grid) -> list[PETSc.Mat]:
    """The matrices, the finest first. A coarse node has the rank of the fine one that it is on."""
    counts = [model.degree * cells + 1 for cells in grid.cells]
    axes = [np.linspace(0, size, count) for size, count in zip(grid.size, counts, strict=True)]
    owned = np.rint(model.node_coordinates / grid.spacing * model.degree).astype(np.int64).T
    levels, matrices = model.case.solver.levels, []
    while max(map(len, axes)) > 2:
        kept = _kept_indices(axes)
        matrix, owned = _prolongation(axes, kept, owned)
        axes = [axis[indices] for axis, indices in zip(axes, kept, strict=True)]
        matrices.append(matrix)
        small = len(axes) * math.prod(map(len, axes)) <= COARSEST_DOFS[len(axes)]
        if len(matrices) + 1 == levels or (levels is None and small):
            break
    return matrices


def _kept_indices(axes: list[np.ndarray]) -> list[np.ndarray]:
    """Every other node and the last one, except along an axis whose cells are much longer."""
    shortest = min(axis[1] for axis in axes if len(axis) > 2)
    return [
        np.union1d(np.arange(0, len(axis), 2 if axis[1] < 1.7 * shortest else 1), len(axis) - 1)
        for axis in axes
    ]


def _prolongation(
    axes: list[np.ndarray], kept: list[np.ndarray], owned: np.ndarray
) -> tuple[PETSc.Mat, np.ndarray]:
    """The matrix, and the grid indices of this rank's coarse nodes."""
    dimension, shape = len(axes), [len(indices) for indices in kept]
    survives = np.all([np.isin(at, k) for at, k in zip(owned, kept, strict=True)], axis=0)
    coarse = np.array([np.searchsorted(k, at[survives]) for at, k in zip(owned, kept, strict=True)])

    weights, numbers = np.ones((owned.shape[1], 1)), np.zeros((owned.shape[1], 1), dtype=np.int64)
    for axis, indices, at in zip(axes, kept, owned, strict=True):
        left = np.minimum(np.searchsorted(indices, at, side="right"), len(indices) - 1) - 1
        start, end = axis[indices[left]], axis[indices[left + 1]]
        fraction = (axis[at] - start) / (end - start)
        weights = np.hstack([weights * (1 - fraction[:, None]), weights * fraction[:, None]])
        numbers = numbers * len(indices) + left[:, None]
        numbers = np.hstack([numbers, numbers + 1])

    owned_numbers = np.ravel_multi_index(tuple(coarse), shape).astype(PETSc.IntType)
    order = PETSc.AO().createBasic(owned_numbers, comm=WORLD)
    rows = np.nonzero(weights)[0]
    columns = order.app2petsc(numbers[weights > 0].astype(PETSc.IntType))
    order.destroy()
    by_node = sparse.csr_array(
        (weights[weights > 0], (rows, columns)), shape=(len(weights), math.prod(shape))
    )
    local = sparse.kron(by_node, sparse.eye_array(dimension, format="csr"), format="csr")
    local.eliminate_zeros()
    return as_aij(local, dimension * len(owned_numbers), dimension), coarse
