"""From an offset at each node of a part's free surface to a motion of all its points. Rank 0 only.

The offsets move the surface along its normal. All else follows with the least distortion, as far
as the fixed faces let it.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import matrix_power, splu
from scipy.spatial import KDTree

from bucklex.mesh.geometry.arrays import mask_of
from bucklex.mesh.geometry.simplices import area_vectors, barycentric_slopes
from bucklex.mesh.mesh import Mesh
from bucklex.model.singular import RESOLVED, notch_angles
from bucklex.part.meshing.surface_fit import normal_directions, sliding_projectors
from bucklex.part.part import Part
from bucklex.part.shape.room import Room

_SMOOTHINGS = {2: 4, 3: 2}  # By dimension.
_PENALTY = 1e4  # Of a node's own stiffness.
_FAIRING_STEPS, _FAIRING_RATE = 10, 0.4
_TINY = 1e-300


class Morph:
    """A linear map that holds near that part. An offset's unit is the height of the cells there.

    `smoothing` turns variables into offsets, and `weights` has each node's share of the surface.
    """

    def __init__(self, part: Part, room: Room) -> None:
        mesh, size = part.mesh, part.mesh.dimension
        self._points, self._facets = mesh.points, mesh.outward_facets()[part.free]
        self.nodes, self._corners = np.unique(self._facets, return_inverse=True)
        areas = np.linalg.norm(area_vectors(mesh.points, self._facets), axis=1)
        self.weights = self._around(areas) / (size * areas.sum())
        self.smoothing = self._local_mean = _smoothing(self._corners, areas)
        for images in room.images(mesh.points[self.nodes]):
            nearest = KDTree(mesh.points[self.nodes]).query(images)[1]
            self.smoothing = (self.smoothing + self.smoothing[nearest]) / 2
        volumes = mesh.volumes[mesh.boundary.cells[part.free]]
        heights = self.smoothing @ (size * self._around(volumes) / self._around(areas))

        self.is_notched = notch_angles(mesh)[self.nodes] > RESOLVED
        held, pinned = room.held_facets(part), room.pinned(part)
        self._is_inner = ~(pinned | mask_of(held, len(pinned)))[self.nodes]
        sliding = sliding_projectors(mesh, held, pinned)
        self.directions = normal_directions(mesh.points, self._facets, sliding[self.nodes])
        self.directions *= heights[:, None]
        self._sliding = _block_diagonal(sliding)
        self._set_up(mesh, np.eye(size) - sliding)

    def moves(self, offsets: np.ndarray) -> np.ndarray:
        """The motion of the points, as [point, axis]."""
        solved = self._solver.solve(self._forces @ offsets)
        return np.asarray(self._sliding @ solved).reshape(self._points.shape)

    def pull_back(self, by_point: np.ndarray) -> np.ndarray:
        """Turns a gradient by the points into one by the offsets."""
        return np.asarray(self._forces.T @ self._solver.solve(self._sliding @ by_point.ravel()))

    def reaches(self, nodes: np.ndarray) -> np.ndarray:
        """The variables that move any of those nodes of the surface."""
        return np.asarray(self.smoothing.T @ (nodes & self.directions.any(axis=1)) > 0)

    def fairing(self) -> np.ndarray:
        """Offsets that even out the curvature, as ripples are too fine for the variables."""
        points, offsets = self._points.copy(), np.zeros(len(self.nodes))
        for _ in range(_FAIRING_STEPS):
            area, convexity, volume = self._derivatives(points) * self._is_inner
            curvature = (self._local_mean @ area) / (self._local_mean @ volume + _TINY)
            change = _FAIRING_RATE * (curvature * volume - area) / (convexity + _TINY)
            offsets += change
            points[self.nodes] += change[:, None] * self.directions
        return offsets

    def _derivatives(self, points: np.ndarray) -> np.ndarray:
        """By each node's offset: the surface area's first and second, and the volume's first."""
        corners, vectors = points[self._facets], area_vectors(points, self._facets)
        areas = np.linalg.norm(vectors, axis=1, keepdims=True)
        apex = corners[:, :1] + (vectors / areas)[:, None]  # It turns a facet into a simplex.
        slopes = barycentric_slopes(np.concatenate([corners, apex], axis=1))[:, :-1]
        slopes[:, 0] += vectors / areas
        directions = self.directions[self._corners]
        first = areas * np.vecdot(slopes, directions)
        second = areas * np.vecdot(slopes, slopes) * np.vecdot(directions, directions)
        volume = np.vecdot(vectors[:, None], directions) / corners.shape[1]
        return np.array(list(map(self._around, (first, second, volume))))

    def _around(self, values: np.ndarray) -> np.ndarray:
        """The sums at the nodes of values that are [facet] or [facet, corner]."""
        spread = np.broadcast_to(values.reshape(len(values), -1), self._corners.shape)
        return np.bincount(self._corners.ravel(), spread.ravel())

    def _set_up(self, mesh: Mesh, barred: np.ndarray) -> None:
        """Laplace's equation, in which small cells are the stiffest, with springs as conditions."""
        size, slopes = mesh.dimension, barycentric_slopes(mesh.points[mesh.cells])
        rows, columns = np.broadcast_arrays(mesh.cells[:, :, None], mesh.cells[:, None])
        entries = slopes @ slopes.transpose(0, 2, 1)
        laplace = sparse.coo_array((entries.ravel(), (rows.ravel(), columns.ravel()))).tocsr()
        springs = _PENALTY * laplace.diagonal()
        lengths = np.linalg.norm(self.directions, axis=1, keepdims=True)
        units = self.directions / np.where(lengths, lengths, 1)
        barred[self.nodes] += units[:, :, None] * units[:, None]
        held = _block_diagonal(springs[:, None, None] * barred)
        matrix = (sparse.kron(laplace, sparse.eye_array(size)) + held).tocsc()
        matrix.eliminate_zeros()
        self._solver = splu(matrix, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
        dofs = (size * self.nodes[:, None] + np.arange(size)).ravel()
        forces = (springs[self.nodes, None] * self.directions).ravel()
        indices = dofs, np.arange(len(self.nodes)).repeat(size)
        self._forces = sparse.csr_array((forces, indices), (mesh.points.size, len(self.nodes)))


def _smoothing(corners: np.ndarray, areas: np.ndarray) -> sparse.csr_array:
    """Repeated means over the facets around each node, so that none reaches across a wall."""
    size = corners.shape[1]
    indices = corners.ravel(), np.arange(len(corners)).repeat(size)
    touching = sparse.csr_array((np.ones(corners.size), indices))
    shared = touching * areas @ touching.T
    return matrix_power((shared / shared.sum(axis=1)[:, None]).tocsr(), _SMOOTHINGS[size])


def _block_diagonal(blocks: np.ndarray) -> sparse.bsr_array:
    return sparse.bsr_array((blocks, np.arange(len(blocks)), np.arange(len(blocks) + 1)))
