"""Finds the cells of a whole mesh that hold given points."""

import numpy as np
from scipy.spatial import KDTree

from bucklex.model.mesh import Mesh
from bucklex.model.simplices import split

_CANDIDATES = 32


def containing_cells(mesh: Mesh, points: np.ndarray) -> np.ndarray:
    """-1 for a point that is outside."""
    if mesh.grid:
        places = np.floor(points / mesh.grid.spacing + 1e-9).astype(int)
        return np.ravel_multi_index(tuple(places.T), mesh.grid.cells, mode="clip")
    simplices, parents = split(mesh.shape.meshio_name, mesh.cells[:, mesh.shape.meshio_order])
    corners = mesh.points[simplices]
    centres, to_local = corners.mean(axis=1), np.linalg.inv(corners[:, 1:] - corners[:, :1])
    reach = np.linalg.norm(corners - centres[:, None], axis=2).max()
    nearby = KDTree(centres).query(points, _CANDIDATES, distance_upper_bound=reach)[1]
    found = np.full(len(points), -1)
    for candidates in nearby.T:
        rows = np.flatnonzero((found < 0) & (candidates < len(centres)))
        tried = candidates[rows]
        local = np.einsum("pi,pij->pj", points[rows] - corners[tried, 0], to_local[tried])
        inside = (local.min(axis=1) > -1e-9) & (local.sum(axis=1) < 1 + 1e-9)
        found[rows[inside]] = parents[tried[inside]]
    return found
