"""The hat filter on any mesh, as a sparse matrix."""

import numpy as np
from scipy.sparse import csr_array, vstack
from scipy.spatial import KDTree

from bucklex.errors import InputError
from bucklex.model.model import Model
from bucklex.runtime.fenicsx import as_aij
from bucklex.runtime.memory import job_memory
from bucklex.runtime.parallel import WORLD, global_max
from bucklex.solvers.algebra import multiply

_BYTES_PER_WEIGHT = 40  # While the matrix is built.
_ROWS_AT_ONCE = 10_000


class HatFilter:
    """A mean over the mesh's cells, with weights volume * max(0, radius - distance)."""

    def __init__(self, model: Model, radius: float) -> None:
        own = model.cell_values(lambda: model.layout.mesh.midpoints)
        places, volumes, columns = _within_reach(own, model.volumes, radius)
        tree = KDTree(places)

        def rows(midpoints: np.ndarray) -> csr_array:
            pairs = KDTree(midpoints).sparse_distance_matrix(tree, radius, output_type="ndarray")
            weights = (radius - pairs["v"]) * volumes[pairs["j"]]
            weights /= np.bincount(pairs["i"], weights)[pairs["i"]]
            shape = (len(midpoints), model.cells.count)
            return csr_array((weights, (pairs["i"], columns[pairs["j"]])), shape=shape)

        local = vstack(
            [rows(own[i : i + _ROWS_AT_ONCE]) for i in range(0, len(own), _ROWS_AT_ONCE)]
        )
        self._matrix = as_aij(local, len(own))

    def apply(self, values: np.ndarray) -> np.ndarray:
        return multiply(self._matrix, values)

    def transpose(self, values: np.ndarray) -> np.ndarray:
        return multiply(self._matrix, values, transposed=True)

    def close(self) -> None:
        self._matrix.destroy()


def require_room(model: Model, radius: float, key: str) -> None:
    """Estimates the matrix from a sample of its rows."""
    own = model.cell_values(lambda: model.layout.mesh.midpoints)
    tree = KDTree(_within_reach(own, model.volumes, radius)[0])
    sample = own[:: max(1, len(own) // 1000)]
    most = global_max(tree.query_ball_point(sample, radius, return_length=True).mean() * len(own))
    needed = most * _BYTES_PER_WEIGHT
    if most > 2e9 or needed > job_memory() / WORLD.size / 2:
        raise InputError(
            f"{key}.filter_radius: the hat filter would need {needed / 1e9:.1f} GB a rank. "
            'Set filter = "helmholtz", whose memory does not grow with the radius.'
        )


def _within_reach(midpoints: np.ndarray, volumes: np.ndarray, radius: float) -> list[np.ndarray]:
    """Midpoints, volumes and matrix columns of all cells near this rank's, from any rank."""
    columns = (WORLD.exscan(len(volumes)) or 0) + np.arange(len(volumes))
    boxes = WORLD.allgather((midpoints.min(axis=0) - radius, midpoints.max(axis=0) + radius))
    wanted = [((midpoints >= low) & (midpoints <= high)).all(axis=1) for low, high in boxes]
    parts = WORLD.alltoall([(midpoints[near], volumes[near], columns[near]) for near in wanted])
    return [np.concatenate(arrays) for arrays in zip(*parts, strict=True)]
