"""The outline of a 2D part, or of a section through a 3D one, and SVG and DXF files of it."""

from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bucklex.mesh.geometry.arrays import row_labels, row_positions
from bucklex.mesh.geometry.simplices import area_vectors
from bucklex.mesh.mesh import Mesh
from bucklex.part.export.surfaces import xml_text
from bucklex.part.part import Part


class Loop(NamedTuple):
    """A closed polygon that has the material on its left."""

    points: np.ndarray
    free: np.ndarray  # Whether the edge from each point on is the design's, and so is smooth.

    @property
    def area(self) -> float:
        x, y = self.points.T
        return float(x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2


def in_its_plane(part: Part) -> Part | None:
    """A shell as a 2D part, if it is flat in x and y and has one thickness."""
    mesh = part.mesh
    if mesh.extent[2] or mesh.thickness is None or np.ptp(mesh.thickness):
        return None
    flat = Mesh(mesh.shape, mesh.points[:, :2], mesh.cells).as_simplices()
    return Part(flat, part.free[row_positions(flat.boundary.nodes, mesh.boundary.nodes)])


def outline(part: Part) -> list[Loop]:
    return _loops(part.mesh.points, part.mesh.outward_facets(), part.free)


def section(part: Part, axis: int) -> list[Loop]:
    """The outline of a cut across the middle, in the two axes that follow that one."""
    points, triangles = part.mesh.points, part.mesh.outward_facets()
    # A little off the middle, where nodes are likely to be.
    heights = points[:, axis] - points[:, axis].min() - 0.50137 * part.mesh.extent[axis]
    sides = np.stack([triangles, np.roll(triangles, -1, axis=1)], axis=-1)
    above = heights[sides] > 0
    falling, rising = above[..., 0] & ~above[..., 1], ~above[..., 0] & above[..., 1]
    crossed = np.vstack([sides[falling], sides[rising]])
    labels = row_labels(crossed)
    fractions = heights[crossed[:, :1]] / np.subtract(*heights[crossed.T])[:, None]
    cuts = np.empty((labels.max() + 1, 3))
    cuts[labels] = points[crossed[:, 0]] - fractions * np.subtract(*points[crossed.T])
    edges, free = labels.reshape(2, -1).T, part.free[falling.any(axis=1)]
    return _loops(cuts[:, [(axis + 1) % 3, (axis + 2) % 3]], edges, free)


def _loops(points: np.ndarray, edges: np.ndarray, free: np.ndarray) -> list[Loop]:
    """Chains the edges into loops, without the points in the middle of a straight line."""
    onward = defaultdict(list)
    for number, start in enumerate(edges[:, 0].tolist()):
        onward[start].append(number)
    loops = []
    for first in list(onward):
        while onward[first]:
            path = [onward[first].pop()]
            while (node := edges[path[-1], 1]) != first:
                path.append(onward[node].pop())
            normals = area_vectors(points, edges[path])
            normals /= np.linalg.norm(normals, axis=1, keepdims=True)
            turns = np.linalg.norm(normals - np.roll(normals, 1, axis=0), axis=1) > 1e-7
            loops.append(Loop(points[edges[path, 0]][turns], free[path][turns]))
    return loops


def write_svg(path: Path, part: Part, title: str) -> None:
    """Writes the outline in the case's unit of length, with y negated, as it points down."""
    loops = (" ".join(f"{x:.9g},{0 - y:.9g}" for x, y in loop) for loop, _ in outline(part))
    mesh = part.mesh
    (left, _), (_, top) = mesh.points.min(axis=0), mesh.points.max(axis=0)
    width, height = mesh.extent
    path.write_text(
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        '<svg xmlns="http://www.w3.org/2000/svg" '
        f'viewBox="{left:.9g} {0 - top:.9g} {width:.9g} {height:.9g}">\n'
        f"<title>{xml_text(title)}</title>\n"
        f'<path fill-rule="evenodd" d="{" ".join(f"M {loop} Z" for loop in loops)}"/>\n</svg>\n',
        encoding="utf-8",
    )


def write_dxf(path: Path, part: Part) -> None:
    from ezdxf.filemanagement import new

    drawing = new(units=0)  # No unit: the lengths are the case's.
    for loop, _ in outline(part):
        drawing.modelspace().add_lwpolyline(loop.tolist(), close=True)
    drawing.saveas(path)
