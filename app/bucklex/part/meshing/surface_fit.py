"""Moves a fitted mesh's free surface so that it neither thins nor thickens any member.

Flat facets with their corners on a curved surface cut material off: a sixth of a round strut that
has six of them around. Here they cross the surface instead, and miss it by nothing on average.
"""

import numpy as np

from bucklex.mesh.geometry.simplices import area_vectors, signed_volumes, without_crushing
from bucklex.mesh.mesh import Mesh
from bucklex.mesh.selection.stored import selections_of
from bucklex.part.meshing.features import Fitted, interfaces
from bucklex.part.part import Part
from bucklex.part.rules import SlopeRule
from bucklex.part.surface.cut import Field

_STEPS, _TILTING_STEPS = 4, 60
_MOST_TILT, _TILT_MARGIN = np.radians([20, 1])  # In a step; and how far within its limit it aims.
_LEAST_VOLUME = 0.4  # What a cell keeps of the volume that the mesher gave it.
_POOR = 0.1  # A cell's roundness.
# Quadrature points of a facet, by the weights of its corners.
_SAMPLES = {2: 0.21132 + 0.57736 * np.eye(2), 3: 1 / 6 + np.eye(3) / 2}


class SurfaceFit:
    """Moves the free nodes within the domain. One on a fixed face slides in that face."""

    def __init__(self, fitted: Fitted, in_domain: Field) -> None:
        self._fitted, self._in_domain = fitted, in_domain
        mesh, free, cell_labels, pinned = fitted
        self.points, self._dimension = mesh.points.copy(), mesh.dimension
        self._free = mesh.outward_facets()[free]
        self._nodes, self._corners = np.unique(self._free, return_inverse=True)
        moving = np.isin(mesh.cells, self._nodes).any(axis=1)
        self._cells, self._volumes = mesh.cells[moving], mesh.volumes[moving]
        self._still_volume = mesh.volumes[~moving].sum()

        held = np.vstack([mesh.boundary.nodes[~free], interfaces(mesh, cell_labels)])
        # A support stays where it is, and a load keeps its area.
        loaded = (mesh.boundary.nodes[mask] for mask in selections_of(mesh, "facets").values())
        pinned = np.concatenate([pinned, *loaded], axis=None)
        self._sliding = sliding_projectors(mesh, held, pinned)[self._nodes]

    @property
    def volume(self) -> float:
        return float(self._still_volume + signed_volumes(self.points, self._cells).sum())

    def part(self, notes: list[str]) -> Part:
        return Part(self._fitted.mesh, self._fitted.free, notes).moved_to(self.points)

    def follow(self, field: Field, reach: float) -> None:
        """Moves to the zero of a field that is positive inside, where that is within reach."""
        samples = _SAMPLES[self._dimension]
        for _ in range(_STEPS if len(self._free) else 0):
            areas = area_vectors(self.points, self._free)
            step = reach * areas[:, None] / np.linalg.norm(areas, axis=1)[:, None, None]
            positions = samples @ self.points[self._free]
            inner = field((positions - step / 4).reshape(-1, self._dimension))
            outer = field((positions + step / 4).reshape(-1, self._dimension))
            gaps = (inner + outer) / np.maximum(inner - outer, 1e-12) / 4
            gaps[np.abs(gaps) > 1] = 0  # Here the facet is not the field's.
            self._move(reach * gaps.reshape(len(areas), -1) @ samples)

    def offset_to(self, volume: float, reach: float, stays: Field) -> None:
        """Offsets all facets but those whose midpoint `stays`, by one length within the reach."""
        moves, moved = ~stays(self.points[self._free].mean(axis=1)), 0.0
        for _ in range(2 * _STEPS if moves.any() else 0):
            if abs(missing := volume - self.volume) < 1e-7 * volume:
                return
            area = np.linalg.norm(area_vectors(self.points, self._free[moves]), axis=1).sum()
            length = np.clip(missing / area, -reach - moved, reach - moved)
            self._move(np.outer(moves, np.full(self._dimension, length)))
            moved += length

    def tilt_to(self, rule: SlopeRule) -> None:
        """Turns the facets that break the rule, which smoothing and meshing have tilted."""
        for _ in range(_TILTING_STEPS):
            excesses = rule.excesses(self.points, self._free)
            if not (broken := excesses > 0).any() or excesses.max() < _TILT_MARGIN / 2:
                return
            facets, corners = self._free[broken], self._corners[broken]
            positions, areas = self.points[facets], area_vectors(self.points, facets)
            up, sizes = rule.directions(positions), np.linalg.norm(areas, axis=1)
            across = areas - up * (areas * up).sum(axis=1, keepdims=True)
            across /= np.linalg.norm(across, axis=1, keepdims=True) + 1e-9 * sizes[:, None]
            angle = rule.widest + np.maximum(excesses[broken, None] - _MOST_TILT, -_TILT_MARGIN)
            normals = np.cos(angle) * up + np.sin(angle) * across
            inward = positions.mean(axis=1, keepdims=True) - positions
            gaps = np.einsum("fci,fi->fc", inward, normals)
            sums = np.zeros((len(self._nodes), self._dimension))
            np.add.at(sums, corners, (gaps * sizes[:, None])[..., None] * normals[:, None])
            weights = np.bincount(corners.ravel(), sizes.repeat(self._dimension), len(sums))
            self._shift(np.einsum("nij,nj->ni", self._sliding, sums) / (weights[:, None] + 1e-300))

    def _move(self, gaps: np.ndarray) -> None:
        """Each node adds the volume that those gaps, [facet, corner], have around it."""
        sizes = np.linalg.norm(area_vectors(self.points, self._free), axis=1)
        corners = self._corners.ravel()
        wanted = np.bincount(corners, (gaps * sizes[:, None]).ravel())
        means = wanted / np.bincount(corners, sizes.repeat(self._dimension))
        self._shift(normal_directions(self.points, self._free, self._sliding) * means[:, None])

    def _shift(self, steps: np.ndarray) -> None:
        """Moves the free nodes by those steps, as far as the domain and the cells allow."""
        moves = np.zeros_like(self.points)
        moves[self._nodes] = steps
        moved = np.flatnonzero(moves.any(axis=1))
        moves[moved] *= self._in_domain((self.points + moves)[moved])[:, None]
        least = _LEAST_VOLUME * self._volumes
        self.points += without_crushing(self.points, moves, self._cells, least, _POOR)


def sliding_projectors(mesh: Mesh, held: np.ndarray, pinned: np.ndarray) -> np.ndarray:
    """For each point, the projector on the directions that keep it in those facets of its own."""
    normals = area_vectors(mesh.points, held)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    barred = np.zeros((len(mesh.points), mesh.dimension, mesh.dimension))
    np.add.at(barred, held, (normals[:, :, None] * normals[:, None])[:, None])
    barred[pinned] = np.eye(mesh.dimension)
    strengths, axes = np.linalg.eigh(barred)
    return np.asarray((axes * (strengths < 1e-10)[:, None]) @ axes.transpose(0, 2, 1))


def normal_directions(points: np.ndarray, facets: np.ndarray, sliding: np.ndarray) -> np.ndarray:
    """The motion of each node of those facets, in order, that moves them outward by 1."""
    corners, areas = np.unique(facets, return_inverse=True)[1], area_vectors(points, facets)
    outward = np.zeros(sliding.shape[:2])
    np.add.at(outward, corners, areas[:, None])
    around = np.bincount(corners.ravel(), np.linalg.norm(areas, axis=1).repeat(points.shape[1]))
    along = np.einsum("nij,nj->ni", sliding, outward)
    # The floor holds back a node that can only graze the surface.
    leverage = np.maximum((along**2).sum(axis=1), (0.6 * around) ** 2)
    return np.asarray(along * (around / leverage)[:, None])
