"""The planes and cylinders that selected faces lie on, and the directions that go with them.

They are fitted once, on the user's mesh. So a pin has the same axis on voxels and on the part.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from bucklex.mesh.geometry.arrays import equal_rows, in_3d, ridges_of
from bucklex.mesh.geometry.simplices import area_vectors

_FLAT, _ROUND = 1e-5, 5e-3  # How far a node may stray, as a fraction of the size or the radius.
_KINK = np.cos(np.radians(40))
_DISTINCT = np.tan(np.radians(20)) ** 2  # Directions that differ by less than twice that are one.
_MOST_POINTS_TO_FIT = 400


class Face(NamedTuple):
    """A cylinder about a direction, or with no radius the plane across it. Vectors have 3 axes."""

    point: np.ndarray
    direction: np.ndarray
    radius: float
    low: np.ndarray  # Its bounding box.
    high: np.ndarray

    @classmethod
    def around(
        cls, points: np.ndarray, point: np.ndarray, direction: np.ndarray, radius: float
    ) -> "Face":
        direction = np.where(np.abs(direction) > 1e-7 * np.abs(direction).max(), direction, 0)
        direction /= np.linalg.norm(direction)
        return cls(point, direction, radius, points.min(axis=0), points.max(axis=0))

    def arms(self, points: np.ndarray) -> np.ndarray:
        """The vectors from the axis to the points."""
        offsets = points - self.point
        return np.asarray(offsets - np.outer(offsets @ self.direction, self.direction))

    def distances(self, points: np.ndarray) -> np.ndarray:
        """The rough distances of points from it. The inside of a cylinder counts as on it."""
        beyond = np.linalg.norm(points - points.clip(self.low, self.high), axis=1)
        if self.radius:
            off = np.linalg.norm(self.arms(points), axis=1) - self.radius
        else:
            off = np.abs((points - self.point) @ self.direction)
        return np.asarray(np.maximum(beyond, off))

    def projectors(self, points: np.ndarray, name: str) -> np.ndarray:
        """The projectors on the direction of that name. On the axis, radial is all across it."""
        along = np.outer(self.direction, self.direction)
        if name == "axial" or not self.radius:
            return np.broadcast_to(along, (len(points), 3, 3))
        arms = self.arms(points)
        lengths = np.linalg.norm(arms, axis=1, keepdims=True)
        is_on_axis = lengths < 1e-6 * self.radius
        units = arms / np.where(is_on_axis, 1, lengths)
        units = np.cross(self.direction, units) if name == "tangential" else units
        on_units = units[:, :, None] * units[:, None]
        return np.where(is_on_axis[..., None], np.eye(3) - along, on_units)


def as_rows(faces: Iterable[Face]) -> np.ndarray:
    return np.array([np.hstack(face) for face in faces])


def from_rows(rows: np.ndarray) -> list[Face]:
    return [Face(row[:3], row[3:6], float(row[6]), row[7:10], row[10:]) for row in rows]


def held_directions(
    faces: Sequence[Face], name: str, points: np.ndarray, slack: float
) -> np.ndarray:
    """The projectors [point, 3, 3] on what is held. On an edge, both faces hold a point."""
    points, nearest = in_3d(points), np.full(len(points), np.inf)
    for face in faces:
        nearest = np.minimum(nearest, face.distances(points))
    sums = np.zeros((len(points), 3, 3))
    for face in faces:
        is_on = face.distances(points) <= nearest + slack
        sums[is_on] += face.projectors(points[is_on], name)
    return projectors_on(sums, _DISTINCT)


def projectors_on(sums: np.ndarray, least: float = 1e-3) -> np.ndarray:
    """The projectors on each sum's directions that have that fraction of its strongest."""
    strengths, axes = np.linalg.eigh(sums)
    is_held = strengths > least * strengths[:, -1:].clip(min=1)
    return np.asarray((axes * is_held[:, None]) @ axes.transpose(0, 2, 1))


def fit_plane(points: np.ndarray, normal: np.ndarray) -> Face | None:
    """The plane through the points, if they are flat. `normal` is that of one facet."""
    points, normal = in_3d(points), in_3d(normal[None])[0]
    face = Face.around(points, points.mean(axis=0), normal, 0.0)
    is_flat = np.ptp(points @ face.direction) <= _FLAT * np.ptp(points, axis=0).max()
    return face if is_flat else None


def fit_cylinder(points: np.ndarray, normals: np.ndarray | None = None) -> Face | None:
    """The cylinder or circle through the points, if any. Normals help to find its axis."""
    points = in_3d(points)
    centre, size = points.mean(axis=0), np.ptp(points, axis=0).max()
    if len(points) < 4:
        return None
    some = (points[:: 1 + len(points) // _MOST_POINTS_TO_FIT] - centre) / size
    spreads, axes = np.linalg.eigh(some.T @ some)
    if spreads[0] > _FLAT**2 * spreads[-1]:
        if normals is not None:
            axes = np.column_stack([np.linalg.eigh(normals.T @ normals)[1][:, 0], axes])
        start = min(axes.T, key=lambda axis: np.abs(_circle(some, axis)[2]).max())
        across = np.linalg.svd(start[None])[2][1:]
        tilt = least_squares(lambda t: _circle(some, start + t @ across)[2], [0.0, 0.0], gtol=1e-14)
        axes = (start + tilt.x @ across)[:, None]
    middle, radius, misfits = _circle(some, axes[:, 0])
    if np.abs(misfits).max() > _ROUND * min(radius, 0.5) or radius > 100:
        return None
    return Face.around(points, centre + size * middle, axes[:, 0], size * radius)


def _circle(points: np.ndarray, axis: np.ndarray) -> tuple[np.ndarray, float, np.ndarray]:
    """Kasa's fit of a circle about the axis: its centre, its radius and each point's misfit."""
    across = np.linalg.svd(axis[None])[2][1:]
    flat = points @ across.T
    terms = np.column_stack([2 * flat, np.ones(len(flat))])
    centre = np.linalg.lstsq(terms, (flat**2).sum(axis=1))[0][:2]
    radii = np.linalg.norm(flat - centre, axis=1)
    return centre @ across, float(radii.mean()), radii - radii.mean()


def unit_normals(points: np.ndarray, facets: np.ndarray) -> np.ndarray:
    normals = in_3d(area_vectors(points, facets))
    return np.asarray(normals / np.linalg.norm(normals, axis=1, keepdims=True))


def smooth_patches(points: np.ndarray, facets: np.ndarray) -> list[np.ndarray]:
    """The sets of triangles, or in 2D of edges, that meet with no sharp kink."""
    normals = unit_normals(points, facets)
    pairs = equal_rows(ridges_of(facets)) // facets.shape[1]
    pairs = pairs[np.abs(np.multiply(*normals[pairs.T]).sum(axis=1)) > _KINK]
    return pieces_of(pairs, np.arange(len(facets)))


def smooth_faces(points: np.ndarray, facets: np.ndarray) -> list[Face]:
    """The plane or cylinder of each smooth patch. Any other patch gives a plane for each facet."""
    normals, faces = unit_normals(points, facets), []
    for patch in smooth_patches(points, facets):
        nodes = points[np.unique(facets[patch])]
        if face := fit_plane(nodes, normals[patch[0]]) or fit_cylinder(nodes, normals[patch]):
            faces.append(face)
            continue
        for corners, normal in zip(in_3d(points)[facets[patch]], normals[patch], strict=True):
            faces.append(Face.around(corners, corners[0], normal, 0.0))
    return faces


def pieces_of(pairs: np.ndarray, members: np.ndarray) -> list[np.ndarray]:
    """The members, split into those that the pairs join."""
    count = members.max() + 1
    graph = coo_array((np.ones(len(pairs), dtype=bool), pairs.T), shape=(count, count))
    labels = connected_components(graph, directed=False)[1][members]
    return [members[labels == label] for label in np.unique(labels)]
