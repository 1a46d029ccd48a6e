"""Takes the steps of the design's cells out of a cut surface."""

from itertools import permutations

import numpy as np
from scipy.sparse import coo_array

from bucklex.model.mesh import Mesh
from bucklex.output.export.cut import Cut

_SMOOTHING_PASSES = 8


def smoothed(pieces: Cut, mesh: Mesh, fractions: np.ndarray, sharp: np.ndarray) -> np.ndarray:
    """Taubin's smoothing, which does not shrink, with each node held on its edge."""
    old, count = len(mesh.points), len(fractions)
    if not count:
        return fractions
    new = pieces.simplices - old
    on_surface = new[(new >= 0).sum(axis=1) == mesh.dimension]
    corners = np.sort(on_surface, axis=1)[:, 1:]
    rows, columns = np.hstack(
        [corners[:, pair].T for pair in permutations(range(mesh.dimension), 2)]
    )
    links = coo_array((np.ones(len(rows)), (rows, columns)), shape=(count, count)).tocsr()
    inner, outer = mesh.points[pieces.edges.T]
    along = outer - inner

    for step in (0.5, -0.53) * _SMOOTHING_PASSES:
        points = inner + fractions[:, None] * along
        normals = _normals(points, corners, along)
        # Only the part across the surface counts: the nodes are unevenly spread within it.
        pull = links @ points / np.maximum(links.sum(axis=1), 1)[:, None] - points
        across, reach = _dot(pull, normals), _dot(along, normals)
        slide = across * reach / (reach**2 + 0.05 * _dot(along, along))
        fractions = np.where(sharp, fractions, np.clip(fractions + step * slide, 0.005, 0.995))
    return fractions


def _normals(points: np.ndarray, corners: np.ndarray, outward: np.ndarray) -> np.ndarray:
    edges = points[corners[:, 1:]] - points[corners[:, :1]]
    facets = (
        edges[:, 0, ::-1] * [1, -1] if points.shape[1] == 2 else np.cross(edges[:, 0], edges[:, 1])
    )
    facets *= np.sign(_dot(facets, outward[corners[:, 0]]))[:, None]
    normals = np.zeros_like(points)
    np.add.at(normals, corners, facets[:, None])
    return normals / np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300)


def _dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", first, second)
