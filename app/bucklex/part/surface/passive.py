"""The passive regions, kept solid or void, as the part has them: exactly as the case states them.

The model keeps whole cells. Where those have the region's own faces, so has the part. Elsewhere,
as for a ball, the part takes the stated shape by its signed distance.
"""

from collections.abc import Sequence

import numpy as np

from bucklex.case.tables.conditions import Region
from bucklex.case.tables.where import Near, Place
from bucklex.mesh.mesh import Mesh
from bucklex.mesh.refinement import Derived
from bucklex.mesh.selection.coordinates import cylinder_coordinates
from bucklex.mesh.selection.where import Selection

_ALIGNED = 0.03  # Of a cell's size.


class PassiveRegions:
    """`cells` are those of all regions, apart from any that a stated shape has to cut through."""

    def __init__(self, regions: Sequence[Region], mesh: Mesh) -> None:
        self._mesh, self._cell_size = mesh, mesh.edge
        self._sharp: list[tuple[int, np.ndarray, list[Place]]] = []
        self._shapes: list[tuple[int, Place]] = []
        self.cells, self._opened = np.zeros((2, len(mesh.cells)), dtype=bool)
        by_faces = np.zeros_like(self.cells)
        for region in (region for region in regions if region.keep):
            sign = 1 if region.keep == "solid" else -1
            cells = Selection(mesh, region.cells, "region").cells()
            stated = [place for place in region.cells if region.offset or place.group is None]
            is_mixed = len(stated) < len(region.where)
            is_boxes = bool(mesh.grid) and not region.offset and all(p.ranges for p in stated)
            if is_boxes or not stated or self._has_faces_of(stated, cells):
                self._sharp.append((sign, cells, stated if is_boxes else []))
                by_faces |= cells
                self._opened &= ~cells
            else:
                self._opened |= mesh.grown(cells, 2) & by_faces
                self._sharp += [(sign, cells, [])] * is_mixed
                self._shapes += [(sign, place) for place in stated]
            self.cells |= cells
        self.cells &= ~self._opened

    def signs_on(self, background: Derived) -> np.ndarray:
        """1 for a simplex that is solid whatever the field, and -1 for one that is void."""
        signs = np.zeros(len(background.parents), dtype=np.int8)
        for sign, cells, boxes in self._sharp:
            inside = cells[background.parents] & (sign > 0 or not boxes)
            if boxes:
                inside |= self._depth(boxes, background.mesh.midpoints) > 0
            signs[inside] = sign
        return np.asarray(signs * ~self._opened[background.parents])

    def move_lines_to_faces(self, points: np.ndarray) -> None:
        """On a box, the nearest plane of those nodes moves into each stated face."""
        stated = [span for _, _, boxes in self._sharp for b in boxes for span in b.ranges.items()]
        for axis in range(points.shape[1]):
            lines, line_of_point = np.unique(points[:, axis], return_inverse=True)
            slack, moved = _ALIGNED * self._cell_size, lines.copy()
            for value in (value for a, span in stated if a == axis for value in span):
                nearest = np.abs(lines - value).argmin()
                if 0 < nearest < len(lines) - 1 and abs(lines[nearest] - value) > slack:
                    moved[nearest] = value
            points[:, axis] = moved[line_of_point]

    def bounds(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest value that the stated shapes leave the field."""
        low, high = np.full(len(points), -np.inf), np.full(len(points), np.inf)
        for sign, place in self._shapes:
            depth = sign * self._depth([place], points) / self._cell_size
            impose = np.maximum if sign > 0 else np.minimum
            low, high = impose(low, depth), impose(high, depth)
        return low, high

    def _has_faces_of(self, places: list[Place], cells: np.ndarray) -> bool:
        mesh = self._mesh
        depths = self._depth(places, mesh.points) / self._cell_size
        border = mesh.nodes_of(cells) & mesh.nodes_of(~cells)
        return bool((np.abs(depths[border]) < _ALIGNED).all())

    def _depth(self, places: list[Place], points: np.ndarray) -> np.ndarray:
        """How far inside the places each point is. A face on the domain's own is no bound."""
        mesh, slack = self._mesh, _ALIGNED * self._cell_size
        least, most = mesh.points.min(axis=0) + slack, mesh.points.max(axis=0) - slack
        depths = []
        for place in places:
            if isinstance(place, Near):
                depths.append(place.offset - Selection(mesh, (), "region").distances(place, points))
                continue
            if place.cylinder:
                along, across = cylinder_coordinates(place.cylinder, points)
                ends, nearby = cylinder_coordinates(place.cylinder, mesh.points)
                is_bound = (ends[nearby <= place.cylinder.radius] < -slack).any(axis=0)
                depths.append(np.min([place.cylinder.radius - across, *along.T[is_bound]], axis=0))
                continue
            if place.center and place.radius:
                depths.append(place.radius - np.linalg.norm(points - place.center, axis=1))
                continue
            sides = [np.full(len(points), mesh.extent.max())]
            for axis, span in place.ranges.items():
                sides += [points[:, axis] - span[0]] * bool(span[0] > least[axis])
                sides += [span[-1] - points[:, axis]] * bool(span[-1] < most[axis])
            depths.append(np.min(sides, axis=0))
        return np.asarray(np.max(depths, axis=0))
