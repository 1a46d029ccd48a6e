"""Finds the walls, gaps and layers of a solid that are too thin for a grid of cubes.

Rays along the surface's normals measure them, so they may be oblique or curved. Sharp edges,
tapering tips, low ribs, shallow grooves and small holes are thin too, but cubes that smear them
change no figure, so those are told apart.
"""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from bucklex.mesh.cubes.crossings import faces_between
from bucklex.mesh.cubes.skin import Chords, Skin
from bucklex.mesh.geometry.arrays import mask_of, normalized
from bucklex.mesh.geometry.grid import Frame
from bucklex.mesh.mesh import Mesh

_CELLS_IN_A_WALL = 2  # Fewer cannot have its second moment. Oblique walls are better with more.
_CELLS_IN_A_LAYER = 3
_LOST_OF_A_SOFT_LAYER = 0.125  # At worst, of its compliance, to cubes that it shares.
_MARGIN = 1.1  # Of a size that is proposed, as the surface is meshed anew for it.
_OF_A_LIGAMENT = 3  # The way to thick material, in thicknesses.
_KNOT = 64  # Fewer thick cubes than that are only a corner of a thin ring.
_SLACK = 0.02  # Of a cube.
# The cosines between faces that count as opposite. A triangular rod is a wall too.
_OF_A_WALL, _OF_A_GAP = 0.45, 0.9
_FEW_WAYS, _MANY_WAYS = 8, 40  # To look for an edge. The tip of a cone is hard to hit.
_AT_ONCE = 48


class Feature(NamedTuple):
    kind: str
    thickness: float
    at: np.ndarray
    cell_size: float  # It resolves the feature, however the grid lies. It is 0 if none does.

    def __str__(self) -> str:
        scale = self.thickness or np.abs(self.at).max() / 10
        rounded = np.round(self.at, 1 - math.floor(math.log10(scale))) + 0.0
        place = ", ".join(f"{value:.6g}" for value in rounded)
        measure = "wide" if self.kind == "gap" else "thick"
        return f"a {self.kind} {self.thickness:.3g} {measure} at ({place})"


class ThinFeatures:
    """What is thin beside cubes of that size, or of any smaller one.

    The solid is of tetrahedra, whose `labels` are their materials. `contrasts[a, b]` says how many
    times as stiff as a the material b is. `anchored` are the nodes that are loaded or held.
    """

    def __init__(
        self,
        solid: Mesh,
        size: float,
        labels: np.ndarray,
        contrasts: np.ndarray,
        anchored: np.ndarray,
    ) -> None:
        self._size, triangles = size, solid.outward_facets()
        skin = Skin(solid.points, triangles)
        self._gaps = _Gaps(skin, size, solid.volumes.sum() ** (1 / 3))
        self._kinds: list[_Thin] = [_Walls(skin, size, anchored[triangles].all(axis=1)), self._gaps]
        if len(contrasts) > 1:
            triangles, own, beyond = faces_between(solid, labels, -1)
            ratios = np.where(beyond < 0, 1, [contrasts[own, beyond], contrasts[beyond, own]]).T
            for rows in (own == label for label in range(len(contrasts))):
                skin, is_anchored = Skin(solid.points, triangles[rows]), anchored[triangles[rows]]
                self._kinds.append(_Layers(skin, size, is_anchored.all(axis=1), ratios[rows]))

    def unresolved_by(self, frame: Frame, fill: np.ndarray) -> Feature | None:
        """The feature that asks for the smallest cubes, of those that this grid gets wrong."""
        if len(cracks := self._gaps.cracks):
            return Feature("gap", 0.0, cracks[0], 0.0)
        size = frame.grid.edge
        return _finest([kind.finest(kind.is_missed_by(frame, fill), size) for kind in self._kinds])

    def resolving_size(self) -> float:
        """A size of two digits that resolves them all. Smaller cubes make smaller details count."""
        size = self._size
        while feature := _finest([kind.finest(kind.sizes < size, size) for kind in self._kinds]):
            size = _rounded_down(feature.cell_size)
        return size


def _rounded_down(size: float) -> float:
    """To two digits."""
    unit = 10.0 ** (math.floor(math.log10(size)) - 1)
    return float(f"{math.floor(size / unit) * unit:.2g}")


def _finest(features: list[Feature | None]) -> Feature | None:
    return min(filter(None, features), key=lambda feature: feature.cell_size, default=None)


class _Thin(ABC):
    """Chords across one kind of feature, and the `sizes` of cubes that are sure to resolve each."""

    kind: str
    sizes: np.ndarray

    def __init__(self, skin: Skin, chords: Chords, cosine: float) -> None:
        facing = -np.vecdot(*skin.normals[chords.ends.T])
        self._skin, self._chords = skin, chords.only(facing > cosine)

    @abstractmethod
    def is_missed_by(self, frame: Frame, fill: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def _matter(self, rows: np.ndarray, size: float) -> np.ndarray:
        """Whether those chords cross more than a detail, for cubes of that size."""

    def finest(self, among: np.ndarray, size: float) -> Feature | None:
        chords, rows = self._chords, np.flatnonzero(among)
        rows = rows[np.argsort(self.sizes[rows], kind="stable")]
        # One chord speaks for those of a like length near it.
        middles, lengths = chords.points.mean(axis=1), chords.lengths
        bins = np.column_stack([middles[rows] / size, 3 * np.log(lengths[rows])]) // 1
        rows = rows[np.sort(np.unique(bins, axis=0, return_index=True)[1])]
        for first in range(0, len(rows), _AT_ONCE):
            batch = rows[first : first + _AT_ONCE]
            for row in batch[self._matter(batch, size)]:
                return Feature(self.kind, lengths[row], middles[row], self.sizes[row])
        return None


class _Gaps(_Thin):
    """Cubes weld a gap shut where those on its two sides share a node."""

    kind = "gap"

    def __init__(self, skin: Skin, size: float, length: float) -> None:
        chords = skin.chords(2 * size, np.inf, outward=True)
        super().__init__(skin, chords, _OF_A_GAP)
        # A ray that leaves material has started in it: two faces touch, and are not joined.
        self.cracks = chords.starts[
            np.vecdot(skin.normals[chords.ends[:, 1]], chords.directions) > 0
        ]
        self._least_depth = 0.05 * length  # Or the tip of a notch would count for any cubes.
        self.sizes = self._chords.lengths / (2 * _MARGIN * abs(self._chords.directions).sum(axis=1))

    def is_missed_by(self, frame: Frame, fill: np.ndarray) -> np.ndarray:
        points, into = frame.in_cells(self._chords.points), _SLACK * self._chords.directions
        steps = np.floor(points[:, 1] + into) - np.floor(points[:, 0] - into)
        return np.asarray(np.abs(steps).max(axis=1) < 2)

    def _matter(self, rows: np.ndarray, size: float) -> np.ndarray:
        """A weld matters if it is a short cut: if the gap is deeper than a cube, and than wide."""
        chords = self._chords.only(rows)
        depths = np.maximum(chords.lengths, max(size, self._least_depth))
        return self._skin.has_detour(chords, 2 * depths)


class _Walls(_Thin):
    """Walls, rods and necks. `is_anchored` says which triangles are loaded or held."""

    kind = "wall"

    def __init__(self, skin: Skin, size: float, is_anchored: np.ndarray, most: float = 2.8) -> None:
        super().__init__(skin, skin.chords(2 * size, most * _MARGIN * size), _OF_A_WALL)
        self._is_anchored = is_anchored
        self._cells = np.full(len(self._chords.lengths), float(_CELLS_IN_A_WALL))
        obliquity = np.abs(self._chords.directions).sum(axis=1) - 1
        self.sizes = self._chords.lengths / (_MARGIN * (self._cells + obliquity))

    def is_missed_by(self, frame: Frame, fill: np.ndarray) -> np.ndarray:
        missed, lengths = self._is_too_thin(frame), self._chords.lengths / frame.grid.edge
        if len(rows := np.flatnonzero(missed & (lengths > 1))):
            middles = frame.in_cells(self._chords.points[rows].mean(axis=1))
            rows = rows[_are_ligaments(middles, lengths[rows], fill)]
            *_, distances, is_free = self._fan(rows, _FEW_WAYS)
            is_near = distances < _OF_A_LIGAMENT * self._chords.lengths[rows, None]
            missed[rows] = (is_near & ~is_free).any(axis=1)  # A tab that bears a load.
        return missed

    def _is_too_thin(self, frame: Frame) -> np.ndarray:
        """Whole cubes between two planes of the grid are exact, even a single one."""
        chords = self._chords
        heights = np.vecdot(frame.in_cells(chords.points), np.rint(chords.directions)[:, None])
        is_whole = (np.abs(heights - np.rint(heights)) < _SLACK).all(axis=1)
        is_whole &= np.abs(chords.directions).max(axis=1) > 1 - 1e-6
        least = np.where(is_whole, np.minimum(self._cells, 1), self._cells)
        return np.asarray(chords.lengths < (least - 2 * _SLACK) * frame.grid.edge)

    def _matter(self, rows: np.ndarray, size: float) -> np.ndarray:
        matter = np.ones(len(rows), dtype=bool)
        for ways in (_FEW_WAYS, _MANY_WAYS):
            matter[matter] = ~self._are_rims(rows[matter], size, ways)
        return matter

    def _are_rims(self, rows: np.ndarray, size: float, count: int) -> np.ndarray:
        """A rim has a free edge to one side, and grows thick to the other."""
        skin, chords = self._skin, self._chords.only(rows)
        middles, thickness = chords.points.mean(axis=1), chords.lengths
        normals, directions, distances, is_free = self._fan(rows, count)
        room = np.roll(distances, count // 2, axis=1)
        low_rib = np.maximum(5 * thickness, 1.5 * size)
        thick = np.minimum(2 * thickness, 1.25 * self._cells[rows] * size)

        def is_rim(n: np.ndarray, way: np.ndarray) -> np.ndarray:
            def across(steps: np.ndarray, among: np.ndarray) -> np.ndarray:
                """The thickness that far towards the edge, where it is asked for and inside."""
                found, among = np.zeros(len(n)), among & (-steps < room[n, way])
                points = middles[n][among] + steps[among, None] * directions[n, way][among]
                found[among] = skin.thicknesses(points, normals[n][among])
                return found

            to_edge, ends = distances[n, way], is_free[n, way]
            at_edge = across(0.9 * to_edge, ends) / thickness[n]
            ends &= at_edge < 1.3
            ends &= across(0.5 * to_edge, ends) < 1.3 * thickness[n]
            found = np.zeros(len(n), dtype=bool)
            for times in (1, 2.5):  # As far back, a wedge is twice as thick, and a cusp four times.
                growth = across(-times * to_edge, ends & ~found & (at_edge < 0.85)) / thickness[n]
                found |= (growth > 1.5) & (growth < 5)
            for fraction in (1, 0.5, 0.2):
                is_open = ends & ~found & (to_edge < low_rib[n])
                found |= across(-fraction * low_rib[n], is_open) >= thick[n]
            return np.asarray(found)

        left = np.arange(len(rows))
        for ways in distances.argsort(axis=1).T:
            left = left[~is_rim(left, ways[left])]
        return ~mask_of(left, len(rows))

    def _fan(
        self, rows: np.ndarray, count: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The wall's normal at those chords, and rays from their middles in its plane.

        Each ray has its direction, its length, and whether the edge where it ends is free.
        """
        skin, chords = self._skin, self._chords.only(rows)
        first, last = skin.normals[chords.ends.T]
        directions = _directions_in_plane(normals := normalized(first - last), first + last, count)
        starts = chords.points.mean(axis=1).repeat(count, axis=0)
        distances, exits = (
            found.reshape(-1, count) for found in skin.cast(starts, directions.reshape(-1, 3))
        )
        is_end = np.vecdot(skin.normals[exits], directions) > 0.7
        return normals, directions, distances, (exits >= 0) & ~(is_end & self._is_anchored[exits])


class _Layers(_Walls):
    """The walls of one material.

    Each triangle has two `ratios`: how many times as stiff what lies beyond it is, and as soft.
    """

    kind = "layer"

    def __init__(
        self, skin: Skin, size: float, is_anchored: np.ndarray, ratios: np.ndarray
    ) -> None:
        # A cube with two materials has their mean modulus. That is right along a layer, and too
        # stiff across a soft one. Nothing passes across a layer that has a free face.
        across = (1 - ratios[:, 0].clip(min=1) ** -0.5) ** 2 / _LOST_OF_A_SOFT_LAYER
        super().__init__(skin, size, is_anchored, max(_CELLS_IN_A_LAYER, 2 * across.max()))
        ends = self._chords.ends
        is_free = ((ratios == 1).all(axis=1) & ~is_anchored)[ends].any(axis=1)
        is_free &= ~(ratios > 1).all(axis=1)[ends].any(axis=1)  # It is stiffer in some directions.
        along = _CELLS_IN_A_LAYER * (1 - 1 / ratios[ends, 1].max(axis=1))
        self._cells = np.maximum(along, across[ends].sum(axis=1) * ~is_free).clip(min=1e-9)
        self._contrasts = ratios[ends].max(axis=(1, 2))
        self.sizes = self._chords.lengths / (_MARGIN * self._cells)

    def is_missed_by(self, frame: Frame, fill: np.ndarray) -> np.ndarray:
        return self._is_too_thin(frame)

    def _matter(self, rows: np.ndarray, size: float) -> np.ndarray:
        """A film that hardly changes the cubes that hold it does not."""
        matter = self._chords.lengths[rows] * (self._contrasts[rows] - 1) > 0.2 * size
        matter[matter] = super()._matter(rows[matter], size)
        return np.asarray(matter)


def _are_ligaments(middles: np.ndarray, thicknesses: np.ndarray, fill: np.ndarray) -> np.ndarray:
    """Whether each place in the grid is on a short wall that thick material stands in for.

    Such is the wall between a bore and an edge. A hinge is short too, but it alone joins its ends.
    """
    is_thick = ndimage.uniform_filter(fill, 3, mode="constant") > 0.75
    labels, _ = ndimage.label(is_thick)
    sizes = np.bincount(labels.ravel())
    labels[(sizes < min(_KNOT, 0.1 * sizes[1:].max(initial=0)))[labels]] = 0
    thick, pieces = KDTree(np.argwhere(labels) + 0.5), labels[labels > 0]
    reach = _OF_A_LIGAMENT * thicknesses + 1
    is_short = thick.query(middles, distance_upper_bound=reach.max())[0] < reach
    for row in np.flatnonzero(is_short & (len(np.unique(pieces)) > 1)):
        is_short[row] = np.ptp(pieces[thick.query_ball_point(middles[row], 2 * reach[row])]) == 0
    return np.asarray(is_short)


def _directions_in_plane(normals: np.ndarray, towards: np.ndarray, count: int) -> np.ndarray:
    """[row, direction, axis]. The first is `towards`, which is in the plane, unless that is 0."""
    any_other = np.cross(normals, np.eye(3)[np.abs(normals).argmin(axis=1)])
    first = normalized(towards + 1e-6 * any_other)
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)[:, None]
    second = np.cross(normals, first)
    return np.asarray(np.cos(angles) * first[:, None] + np.sin(angles) * second[:, None])
