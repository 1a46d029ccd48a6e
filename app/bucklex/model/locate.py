"""Finds the cells of a whole mesh that hold given points."""

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from bucklex.model.mesh import Mesh
from bucklex.model.simplices import signed_volumes, split

_CANDIDATES = 32
_POINTS_AT_ONCE = 50_000


def containing_cells(mesh: Mesh, points: np.ndarray) -> np.ndarray:
    """-1 for a point that is outside. If the mesh has a frame, every point has to be in that."""
    if mesh.frame:
        return np.asarray(mesh.cell_numbers[*mesh.frame.cell_places(points)])
    return _locator(mesh)(points)


def domain_test(mesh: Mesh) -> Callable[[np.ndarray], np.ndarray]:
    """Called with points, it says which of them are in the mesh or on its boundary."""
    if mesh.grid:
        half = mesh.extent / 2
        return lambda points: (np.abs(points - half) <= half * (1 + 1e-12)).all(axis=1)
    locate = _locator(mesh)
    return lambda points: locate(points) >= 0


def _locator(mesh: Mesh) -> Callable[[np.ndarray], np.ndarray]:
    simplices, parents = split(mesh.shape.meshio_name, mesh.cells[:, mesh.shape.meshio_order])
    has_volume = signed_volumes(mesh.points, simplices) != 0  # A corner may be a straight angle.
    corners, parents = mesh.points[simplices[has_volume]], parents[has_volume]
    centres, to_local = corners.mean(axis=1), np.linalg.inv(corners[:, 1:] - corners[:, :1])
    reach, tree = np.linalg.norm(corners - centres[:, None], axis=2).max(), KDTree(centres)

    def locate(points: np.ndarray) -> np.ndarray:
        found = np.full(len(points), -1)
        for batch in np.array_split(np.arange(len(points)), 1 + len(points) // _POINTS_AT_ONCE):
            nearest = tree.query(points[batch], _CANDIDATES, distance_upper_bound=reach)[1]
            for candidates in nearest.T:
                is_open = (found[batch] < 0) & (candidates < len(centres))
                rows, tried = batch[is_open], candidates[is_open]
                local = np.einsum("pi,pij->pj", points[rows] - corners[tried, 0], to_local[tried])
                inside = (local.min(axis=1) > -1e-9) & (local.sum(axis=1) < 1 + 1e-9)
                found[rows[inside]] = parents[tried[inside]]
        return found

    return locate
