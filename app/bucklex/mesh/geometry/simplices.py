"""Cutting cells into triangles or tetrahedra, and measuring those."""

import math
from itertools import combinations

import numpy as np

from bucklex.mesh.geometry.shapes import corner_lists

UNIT_SIMPLEX = {2: 3**0.5 / 4, 3: 0.21}  # The volume of gmsh's average cell of size 1.
_LEAST_KEPT, _HALVINGS = 0.97, 4  # Of a poor cell's roundness in a move; and of that move.

# The faces of each kind of element, with corners in meshio's order. Their order numbers the cells
# of a split mesh, which checkpoints rely on, so it cannot be that of Abaqus.
FACES = {
    "quad": corner_lists("01 12 23 30"),
    "pyramid": corner_lists("0123 014 124 234 304"),
    "wedge": corner_lists("012 345 0143 1254 2035"),
    "hexahedron": corner_lists("0123 4567 0154 1265 2376 3047"),
}


def split(kind: str, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Cuts elements into simplices. Returns those, and the row that each comes from.

    Each joins the element's lowest-numbered corner to a piece of a face that lacks it. Faces are
    split in the same way, so neighbours agree.
    """
    if kind not in FACES:
        return rows, np.arange(len(rows))
    apex, simplices, parents = rows.min(axis=1), [], []
    for face in FACES[kind]:
        corners = rows[:, face]
        opposite = np.flatnonzero((corners != apex[:, None]).all(axis=1))
        pieces, origins = split("quad" if len(face) == 4 else "simplex", corners[opposite])
        parents.append(opposite[origins])
        simplices.append(np.column_stack([apex[parents[-1]], pieces]))
    return np.vstack(simplices), np.concatenate(parents)


def signed_volumes(points: np.ndarray, simplices: np.ndarray) -> np.ndarray:
    edges = points[simplices[:, 1:]] - points[simplices[:, :1]]
    return np.asarray(np.linalg.det(edges) / math.factorial(points.shape[1]))


def area_vectors(points: np.ndarray, facets: np.ndarray) -> np.ndarray:
    """Normals as long as the facets are large: to the right of an edge, or by the right hand."""
    edges = points[facets[:, 1:]] - points[facets[:, :1]]
    if points.shape[1] == 2:
        return np.asarray(edges[:, 0, ::-1] * [1, -1])
    return np.cross(edges[:, 0], edges[:, 1]) / 2


def bisected(corners: np.ndarray, longest: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Pieces with edges up to `longest`: their corners, their simplex, and their fraction of it."""
    edges = np.array(list(combinations(range(corners.shape[1]), 2)))
    parents, fraction, done = np.arange(len(corners)), 1.0, []
    while True:
        lengths = np.linalg.norm(corners[:, edges[:, 0]] - corners[:, edges[:, 1]], axis=2)
        is_short = lengths.max(axis=1) <= longest
        done.append((corners[is_short], parents[is_short], np.full(is_short.sum(), fraction)))
        if is_short.all():
            pieces, origins, fractions = map(np.concatenate, zip(*done, strict=True))
            return pieces, origins, fractions
        corners, ends = corners[~is_short], edges[lengths[~is_short].argmax(axis=1)]
        rows, halves = np.arange(len(corners)), np.stack([corners, corners])
        middles = corners[rows[:, None], ends].mean(axis=1)
        halves[0, rows, ends[:, 0]] = halves[1, rows, ends[:, 1]] = middles
        corners, parents = np.concatenate(halves), np.tile(parents[~is_short], 2)
        fraction /= 2


def barycentric_slopes(corners: np.ndarray) -> np.ndarray:
    """The gradient of each corner's coordinate. Both arrays are [simplex, corner, axis]."""
    slopes = np.linalg.inv(corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1)
    return np.concatenate([-slopes.sum(axis=1, keepdims=True), slopes], axis=1)


def roundness(points: np.ndarray, simplices: np.ndarray) -> np.ndarray:
    """The volume over that of a regular simplex with the same mean square of its edges."""
    size = points.shape[1]
    ends = points[simplices[:, list(combinations(range(size + 1), 2))]]
    squares = (np.diff(ends, axis=2) ** 2).sum(axis=(2, 3)).mean(axis=1)
    regular = np.sqrt((size + 1) * (squares / 2) ** size) / math.factorial(size)
    return np.asarray(signed_volumes(points, simplices) / regular)


def without_crushing(
    points: np.ndarray, moves: np.ndarray, simplices: np.ndarray, volumes: np.ndarray, poor: float
) -> np.ndarray:
    """Shortens the moves until each simplex has that volume, and no poor one gets much worse."""
    moves, least = moves.copy(), np.minimum(poor, _LEAST_KEPT * roundness(points, simplices))
    near = simplices[touched := moves.any(axis=1)[simplices].any(axis=1)]
    volumes, least = np.minimum(volumes, signed_volumes(points, simplices))[touched], least[touched]
    for attempt in range(len(points)):
        moved = points + moves
        is_spoilt = (signed_volumes(moved, near) < volumes) | (roundness(moved, near) < least)
        if not is_spoilt.any():
            break
        moves[np.unique(near[is_spoilt])] *= 0.5 if attempt < _HALVINGS else 0
    return moves
