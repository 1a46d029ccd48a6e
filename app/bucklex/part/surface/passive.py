"""The passive regions, kept solid or void, as the part has them: exactly as the case states them.

The model keeps whole cells. Where those have the region's faces, so has the part. Elsewhere,
as for a ball, the part takes the stated shape by its signed distance.
"""

from collections.abc import Sequence

import numpy as np

from bucklex.case.tables.conditions import Region
from bucklex.case.tables.where import Near, Selector
from bucklex.mesh.mesh import Mesh
from bucklex.mesh.refinement import DerivedMesh
from bucklex.mesh.selection.coordinates import cylinder_coordinates
from bucklex.mesh.selection.where import Selection

_ALIGNED = 0.03  # Of a cell's size.


class PassiveRegions:
    """The shapes of the regions, and their `cells` but for any that a shape cuts through."""

    def __init__(self, regions: Sequence[Region], mesh: Mesh) -> None:
        self._mesh, self._cell_size = mesh, mesh.edge
        self._sharp: list[tuple[int, np.ndarray, list[Selector]]] = []
        self._shapes: list[tuple[int, Selector]] = []
        self.cells, self._opened = np.zeros((2, len(mesh.cells)), dtype=bool)
        by_faces = np.zeros_like(self.cells)
        for region in (region for region in regions if region.keep):
            sign = 1 if region.keep == "solid" else -1
            cells = Selection(mesh, region.cells, "region").cells()
            stated = [shape for shape in region.cells if region.offset or shape.group is None]
            is_boxes = bool(mesh.grid) and not region.offset and all(p.ranges for p in stated)
            if is_boxes or not stated or self._has_faces_of(stated, cells):
                self._sharp.append((sign, cells, stated if is_boxes else []))
                by_faces |= cells
                self._opened &= ~cells
            else:
                self._opened |= mesh.grown(cells, 2) & by_faces
                if len(stated) < len(region.where):  # Its groups have no shape but their cells.
                    self._sharp.append((sign, cells, []))
                self._shapes += [(sign, shape) for shape in stated]
            self.cells |= cells
        self.cells &= ~self._opened

    def signs_on(self, background: DerivedMesh) -> np.ndarray:
        """1 for a simplex that is solid whatever the field, and -1 for one that is void."""
        signs = np.zeros(len(background.parents), dtype=np.int8)
        for sign, cells, boxes in self._sharp:
            inside = cells[background.parents] & (sign > 0 or not boxes)
            if boxes:
                inside |= self._depth(boxes, background.mesh.midpoints) > 0
            signs[inside] = sign
        return np.asarray(signs * ~self._opened[background.parents])

    def signs_at(self, points: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """1 for a point that is kept solid and -1 for one kept void, given the cell of each."""
        signs, (low, high) = np.zeros(len(points), dtype=np.int8), self.bounds(points)
        for sign, kept, boxes in self._sharp:
            signs[self._depth(boxes, points) > 0 if boxes else kept[cells]] = sign
        return np.select([low > 0, high < 0], [1, -1], signs)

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
        for sign, shape in self._shapes:
            depth = sign * self._depth([shape], points) / self._cell_size
            impose = np.maximum if sign > 0 else np.minimum
            low, high = impose(low, depth), impose(high, depth)
        return low, high

    def _has_faces_of(self, shapes: list[Selector], cells: np.ndarray) -> bool:
        mesh = self._mesh
        depths = self._depth(shapes, mesh.points) / self._cell_size
        border = mesh.nodes_of(cells) & mesh.nodes_of(~cells)
        return bool((np.abs(depths[border]) < _ALIGNED).all())

    def _depth(self, shapes: list[Selector], points: np.ndarray) -> np.ndarray:
        """How far inside the shapes each point is. A face on the domain's boundary is no bound."""
        return np.asarray(np.max([self._depth_in(shape, points) for shape in shapes], axis=0))

    def _depth_in(self, shape: Selector, points: np.ndarray) -> np.ndarray:
        mesh, slack = self._mesh, _ALIGNED * self._cell_size
        if isinstance(shape, Near):
            return np.asarray(shape.offset - Selection(mesh, (), "").distances(shape, points))
        if shape.center and shape.radius:
            return np.asarray(shape.radius - np.linalg.norm(points - shape.center, axis=1))
        if shape.cylinder:
            along, across = cylinder_coordinates(shape.cylinder, points)
            ends, nearby = cylinder_coordinates(shape.cylinder, mesh.points)
            is_bound = (ends[nearby <= shape.cylinder.radius] < -slack).any(axis=0)
            return np.asarray(np.min([shape.cylinder.radius - across, *along.T[is_bound]], axis=0))
        depth = np.full(len(points), mesh.extent.max())
        for axis, span in shape.ranges.items():
            if span[0] > mesh.points[:, axis].min() + slack:
                depth = np.minimum(depth, points[:, axis] - span[0])
            if span[-1] < mesh.points[:, axis].max() - slack:
                depth = np.minimum(depth, span[-1] - points[:, axis])
        return depth
