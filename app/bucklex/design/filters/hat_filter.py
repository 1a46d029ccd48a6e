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
        owned, tree, volumes, columns = _within_reach(model, radius)

        def rows(midpoints: np.ndarray) -> csr_array:
            pairs = KDTree(midpoints).sparse_distance_matrix(tree, radius, output_type="ndarray")
            weights = (radius - pairs["v"]) * volumes[pairs["j"]]
            weights /= np.bincount(pairs["i"], weights)[pairs["i"]]
            shape = (len(midpoints), model.cells.count)
            return csr_array((weights, (pairs["i"], columns[pairs["j"]])), shape=shape)

        batches = np.array_split(owned, 1 + len(owned) // _ROWS_AT_ONCE)
        self._matrix = as_aij(vstack(list(map(rows, batches))), len(owned))

    def apply(self, values: np.ndarray) -> np.ndarray:
        return multiply(self._matrix, values)

    def transpose(self, values: np.ndarray) -> np.ndarray:
        return multiply(self._matrix, values, transposed=True)

    def close(self) -> None:
        self._matrix.destroy()


def require_room(model: Model, radius: float, key: str) -> None:
    """Refuses a matrix that is too large, as a sample of its rows tells."""
    owned, tree, _, _ = _within_reach(model, radius)
    sample = owned[:: max(1, len(owned) // 1000)]
    most = global_max(tree.query_ball_point(sample, radius, return_length=True).mean() * len(owned))
    needed = most * _BYTES_PER_WEIGHT
    if most > 2e9 or needed > job_memory() / WORLD.size / 2:
        raise InputError(
            f"{key}.filter_radius: the hat filter would need {needed / 1e9:.1f} GB a rank. "
            'Set filter = "helmholtz", whose memory does not grow with the radius.'
        )


def _within_reach(model: Model, radius: float) -> tuple[np.ndarray, KDTree, np.ndarray, np.ndarray]:
    """The owned midpoints, and the midpoints, volumes and columns of any rank's cells near them."""
    midpoints, volumes = model.cell_values(lambda: model.layout.mesh.midpoints), model.volumes
    columns = (WORLD.exscan(len(volumes)) or 0) + np.arange(len(volumes))
    boxes = WORLD.allgather((midpoints.min(axis=0) - radius, midpoints.max(axis=0) + radius))
    wanted = [((midpoints >= low) & (midpoints <= high)).all(axis=1) for low, high in boxes]
    parts = WORLD.alltoall([(midpoints[near], volumes[near], columns[near]) for near in wanted])
    points, volumes, columns = map(np.concatenate, zip(*parts, strict=True))
    return midpoints, KDTree(points), volumes, columns
