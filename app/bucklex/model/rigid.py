"""Rigid motions, and the check that the supports stop all of them."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from bucklex.case.where import AXES
from bucklex.errors import InputError
from bucklex.model.mesh import Mesh, describe_box


def rigid_motions(points: np.ndarray) -> np.ndarray:
    """Displacements [point, direction, motion]: the translations, then the rotations."""
    count, dimension = points.shape
    translations = np.broadcast_to(np.eye(dimension), (count, dimension, dimension))
    if dimension == 2:
        rotations = (points[:, ::-1] * [-1, 1])[:, :, None]
    else:
        rotations = np.stack([np.cross(axis, points) for axis in np.eye(3)], axis=-1)
    return np.concatenate([translations, rotations], axis=-1)


def node_pieces(cells: np.ndarray, node_count: int) -> tuple[int, np.ndarray]:
    """The number of connected pieces, and the piece of each node."""
    links = (np.repeat(cells[:, 0], cells.shape[1]), cells.ravel())
    graph = coo_array((np.ones(cells.size, dtype=bool), links), shape=(node_count, node_count))
    count, labels = connected_components(graph, directed=False)
    return count, labels


def _pieces_of(mesh: Mesh) -> tuple[int, np.ndarray]:
    if mesh.grid:  # Its graph would take more memory than solving on it.
        return 1, np.zeros(len(mesh.points), np.int32)
    return node_pieces(mesh.cells, len(mesh.points))


def require_held(mesh: Mesh, fixed: np.ndarray) -> None:
    """`fixed` says for each node and direction whether a support holds it."""
    count, piece_of_node = _pieces_of(mesh)
    loose = []
    for piece in range(count):
        inside = piece_of_node == piece
        if motion := free_motion(mesh.points[inside], fixed[inside]):
            loose.append((describe_box(mesh.points[inside]), motion))
    if loose and count == 1:
        raise InputError(
            f"support: the supports leave a rigid motion free: {loose[0][1]}. "
            "Add a [[support]], or more directions to a fix."
        )
    if loose:
        pieces = "; ".join(f"the piece at {box} ({motion})" for box, motion in loose[:5])
        raise InputError(
            f"support: the mesh has {count} disconnected pieces, and the supports leave a rigid "
            f"motion free in {len(loose)}: {pieces}. Support each piece, or join them in the mesh."
        )


def is_held(mesh: Mesh, fixed: np.ndarray) -> bool:
    """Were it one piece."""
    return not free_motion(mesh.points, fixed)


def free_motion(points: np.ndarray, fixed: np.ndarray) -> str | None:
    if not fixed.any():
        return "it has no support"
    dimension = points.shape[1]
    if unheld := [AXES[axis] for axis in range(dimension) if not fixed[:, axis].any()]:
        return f"a translation along {' and '.join(unheld)}"
    held = fixed.any(axis=1)
    scaled = (points[held] - points[held].mean(axis=0)) / np.ptp(points, axis=0).max()
    resisted = rigid_motions(scaled)[fixed[held, :dimension]]
    if fixed.shape[1] > dimension:  # A shell's held rotations.
        resisted = np.vstack([resisted, np.eye(6)[3:][fixed[:, 3:].any(axis=0)]])
    strengths, motions = np.linalg.eigh(resisted.T @ resisted)
    if strengths[0] > 1e-13 * strengths[-1]:
        return None
    if dimension == 2:
        return "a rotation in the plane"
    return f"a rotation about {AXES[int(np.argmax(np.abs(motions[3:, 0])))]}"
