"""The solid that a shell stands for: its middle surface, offset by half its thickness each way.

Each sheet is offset by itself, with mitred folds. Sheets that meet in a joint are then united.
"""

import numpy as np

from bucklex.errors import SolverError
from bucklex.mesh.geometry.arrays import normalized, row_labels
from bucklex.mesh.geometry.simplices import area_vectors
from bucklex.mesh.mesh import Mesh
from bucklex.mesh.refinement import subdivided
from bucklex.mesh.rigid import node_pieces

_MOST_CELLS_TO_SUBDIVIDE = 50_000
_SHARPEST_MITRE = np.cos(np.radians(45))  # Of the angle between the two cells at a fold.
_ENDS = np.array([[1, 2], [2, 0], [0, 1]])  # Of a triangle's sides, counter-clockwise.


def thickened(mesh: Mesh, thickness: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The solid's points and outward triangles. A step in thickness is a ramp of one cell."""
    if np.ptp(thickness) and len(thickness) <= _MOST_CELLS_TO_SUBDIVIDE:
        mesh, parents, _ = subdivided(mesh, 2)
        thickness = thickness[parents]
    triangles, parents = mesh.simplices()
    # A face is one side of a triangle: all the fronts, and then all the backs.
    faces, halves = np.vstack([triangles, triangles[:, ::-1]]), np.tile(thickness[parents], 2) / 2
    pairs, has_joints = _continuing_sides(mesh.points, triangles)
    vertices = _vertices(faces, pairs)
    points = _offset(mesh.points, faces, vertices, halves)
    surface = np.vstack([vertices, _rims(vertices, pairs)])
    return _united(points, surface) if has_joints else (points, surface)


def _continuing_sides(points: np.ndarray, triangles: np.ndarray) -> tuple[np.ndarray, bool]:
    """The two sides at each edge that are the most nearly in line, and whether any are left."""
    ends = triangles[:, _ENDS].reshape(-1, 2)
    along = normalized(np.subtract(*points[ends.T]))
    inward = points[triangles.ravel()] - points[ends[:, 0]]
    inward = normalized(inward - along * np.sum(inward * along, axis=1, keepdims=True))
    labels = row_labels(ends)
    order, counts = np.argsort(labels, kind="stable"), np.bincount(labels)
    pairs = np.zeros((0, 2), dtype=int)
    for gap in range(1, counts.max()):
        candidates = np.column_stack([order[:-gap], order[gap:]])
        pairs = np.vstack([pairs, candidates[np.equal(*labels[candidates.T])]])
    cosines = np.sum(np.multiply(*inward[pairs.T]), axis=1)
    pairs = pairs[np.argsort(cosines, kind="stable")[: np.sum(cosines < _SHARPEST_MITRE)]]
    pairs = pairs[np.unique(labels[pairs[:, 0]], return_index=True)[1]]
    return pairs, bool(counts[counts > 1].sum() > pairs.size)


def _vertices(faces: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """The solid's vertex at each corner of each face. Continuing faces have the same ones."""
    count, (cells, sides) = len(faces) // 2, np.divmod(pairs.T, 3)
    fronts = 3 * cells[..., None] + _ENDS[sides]  # [which of the pair, pair, end]
    backs = 3 * (cells[..., None] + count) + 2 - _ENDS[sides]
    nodes = faces.ravel()[fronts]
    # Two fronts continue each other if they run along their edge in opposite directions.
    is_alike = (nodes[0, :, 0] == nodes[1, :, 1])[:, None]
    beside_fronts = np.where(is_alike, fronts[1, :, ::-1], backs[1])
    beside_backs = np.where(is_alike, backs[1, :, ::-1], fronts[1])
    links = np.column_stack(
        [np.ravel([fronts[0], backs[0]]), np.ravel([beside_fronts, beside_backs])]
    )
    return node_pieces(links, faces.size)[1].reshape(-1, 3)


def _offset(
    points: np.ndarray, faces: np.ndarray, vertices: np.ndarray, halves: np.ndarray
) -> np.ndarray:
    """Each vertex is half the thickness from the planes of its faces, by least squares."""
    areas, count = area_vectors(points, faces), vertices.max() + 1
    metric, wanted, origins = np.zeros((count, 3, 3)), np.zeros((count, 3)), np.zeros((count, 3))
    np.add.at(metric, vertices, (areas[:, :, None] * normalized(areas)[:, None])[:, None])
    np.add.at(wanted, vertices, (areas * halves[:, None])[:, None])
    origins[vertices] = points[faces]
    # Without the cut-off, the slight kinks of a curved surface would count as folds.
    return np.asarray(origins + (np.linalg.pinv(metric, 1e-2) @ wanted[..., None])[..., 0])


def _rims(vertices: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Two triangles from the front to the back, at each side where a sheet ends."""
    count = len(vertices) // 2
    cells, sides = np.divmod(np.setdiff1d(np.arange(3 * count), pairs), 3)
    start, end = vertices[cells, _ENDS[sides].T]
    start_behind, end_behind = vertices[cells + count, 2 - _ENDS[sides].T]
    halves = (start, start_behind, end_behind), (start, end_behind, end)
    return np.vstack([np.column_stack(half) for half in halves])


def _united(points: np.ndarray, triangles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    from manifold3d import Error, Manifold, Mesh64, OpType

    sheets = Manifold(Mesh64(points, triangles.astype(np.uint64)))
    if sheets.status() != Error.NoError:
        raise SolverError(f"the shell cannot be thickened ({sheets.status().name}).")
    # An STL has single precision, in which closer points would merge.
    solid = Manifold.batch_boolean(sheets.decompose(), OpType.Add)
    united = solid.simplify(1e-6 * np.abs(points).max()).to_mesh64()
    return np.array(united.vert_properties[:, :3]), np.array(united.tri_verts, dtype=np.int64)
