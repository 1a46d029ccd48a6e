"""Rigid motions, and the check that the supports stop all of them."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import qr
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from bucklex.case.tables.where import AXES
from bucklex.errors import InputError
from bucklex.mesh.geometry.arrays import describe_box
from bucklex.mesh.mesh import Mesh


def rigid_motions(points: np.ndarray, components: int = 0, turn: float = 1.0) -> np.ndarray:
    """The translations and then the rotations of the points, as [point, direction, motion].

    With a shell's six `components`, each rotation also turns the nodes by `turn`.
    """
    count, dimension = points.shape
    translations = np.broadcast_to(np.eye(dimension), (count, dimension, dimension))
    if dimension == 2:
        rotations = (points[:, ::-1] * [-1, 1])[:, :, None]
    else:
        rotations = np.stack([np.cross(axis, points) for axis in np.eye(3)], axis=-1)
    motions = np.concatenate([translations, rotations], axis=-1)
    if components <= dimension:
        return motions
    return np.concatenate([motions, np.broadcast_to(turn * np.eye(6)[3:], motions.shape)], axis=1)


def node_pieces(cells: np.ndarray, node_count: int) -> tuple[int, np.ndarray]:
    """The number of connected pieces, and the piece of each node."""
    links = (np.repeat(cells[:, 0], cells.shape[1]), cells.ravel())
    graph = coo_array((np.ones(cells.size, dtype=bool), links), shape=(node_count, node_count))
    count, labels = connected_components(graph, directed=False)
    return count, labels


def require_held(mesh: Mesh, fixed: np.ndarray) -> None:
    """Refuses a loose piece. `fixed` has each node's held directions, as a mask or a projector."""
    if mesh.grid:  # Its graph would take more memory than solving on it.
        count, piece_of_node = 1, np.zeros(len(mesh.points), np.int32)
    else:
        count, piece_of_node = node_pieces(mesh.cells, len(mesh.points))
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


def free_motion(points: np.ndarray, fixed: np.ndarray) -> str | None:
    """Describes a rigid motion that is left free to the points as one piece, if there is one."""
    if not fixed.any():
        return "it has no support"
    dimension = points.shape[1]
    if unheld := [AXES[axis] for axis in range(dimension) if not fixed[:, axis].any()]:
        return f"a translation along {' and '.join(unheld)}"
    if not (motions := _unresisted(points, fixed)[1]).size:
        return None
    if np.abs(motions[dimension:, 0]).max() < 1e-6:
        return "a translation along a face or an axis that slides"
    if dimension == 2:
        return "a rotation in the plane"
    return f"a rotation about {AXES[int(np.argmax(np.abs(motions[3:, 0])))]}"


class Floating(NamedTuple):
    """The rigid motions that nothing holds, and as many degrees of freedom that would stop them."""

    centre: np.ndarray
    size: float
    motions: np.ndarray  # Columns of weights on `rigid_motions`.
    pins: np.ndarray  # Rows of a node and an axis.

    @property
    def turns(self) -> bool:
        return bool(np.abs(self.motions[len(self.centre) :]).max() > 1e-6)

    def at(self, points: np.ndarray, components: int) -> np.ndarray:
        """The free motions of those points, as [point, direction, motion]."""
        scaled = (points - self.centre) / self.size
        return np.asarray(rigid_motions(scaled, components, 1 / self.size) @ self.motions)


def floating_of(points: np.ndarray, fixed: np.ndarray, loaded: np.ndarray) -> Floating | None:
    """Finds the rigid motions that are left free, if any are, and pins that would stop them.

    The pins are far apart, and on loaded nodes if they can be, as those keep their material.
    """
    centre, motions = _unresisted(points, fixed)
    if not motions.size:
        return None
    floating = Floating(centre, np.ptp(points, axis=0).max(), motions, pins=motions[:0])
    dimension = len(centre)
    weighted = floating.at(points, dimension) * np.where(loaded, 1, 1e-3)[:, None, None]
    pivots = qr(weighted.reshape(-1, motions.shape[1]).T, mode="r", pivoting=True)[1]
    return floating._replace(pins=np.column_stack(np.divmod(pivots[: motions.shape[1]], dimension)))


def _unresisted(points: np.ndarray, fixed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A centre, and weights on the rigid motions about it, for lengths in the points' extent."""
    held = fixed.reshape(len(fixed), -1).any(axis=1)
    centre = (points[held] if held.any() else points).mean(axis=0)
    motions = rigid_motions((points[held] - centre) / np.ptp(points, axis=0).max(), fixed.shape[1])
    resisted = motions[fixed[held]] if fixed.ndim == 2 else fixed[held] @ motions
    resisted = resisted.reshape(-1, motions.shape[-1])
    strengths, weights = np.linalg.eigh(resisted.T @ resisted)
    return centre, weights[:, strengths <= 1e-13 * strengths[-1]]
