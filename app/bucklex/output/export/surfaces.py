"""The boundary of a body, as STL triangles or as an SVG or DXF outline."""

import logging
from collections import defaultdict
from pathlib import Path
from xml.sax.saxutils import escape

import meshio
import numpy as np

from bucklex.model.mesh import Mesh, row_labels

log = logging.getLogger(__name__)


def outward_facets(mesh: Mesh) -> np.ndarray:
    """Counter-clockwise seen from outside; in 2D, with the material on their left."""
    facets = mesh.boundary.nodes.copy()
    # In a positive simplex, the facet opposite every other corner runs the wrong way.
    reversed_ = mesh.boundary.sides % 2 == 1
    facets[reversed_, :2] = facets[reversed_, 1::-1]
    return facets


def write_stl(path: Path, mesh: Mesh, thickness: float) -> None:
    points, triangles = mesh.points, outward_facets(mesh)
    if mesh.dimension == 2:
        above = len(points)
        points = np.vstack([np.insert(points, 2, height, axis=1) for height in (0, thickness)])
        start, end = triangles.T
        walls = [(start, end, end + above), (start, end + above, start + above)]
        triangles = np.vstack(
            [mesh.cells[:, ::-1], mesh.cells + above, *map(np.column_stack, walls)]
        )
    uses = np.bincount(row_labels(triangles[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2)))
    if pinched := int((uses != 2).sum()):
        log.warning(
            "The surface is closed, but touches itself along %d edges, where the domain or a kept "
            "void does. Some programs will want to repair it.",
            pinched,
        )
    meshio.stl.write(path, meshio.Mesh(points, [("triangle", triangles)]), binary=True)


def outlines(mesh: Mesh) -> list[np.ndarray]:
    """Closed loops of points, without those in the middle of a straight line."""
    onward = defaultdict(list)
    for start, end in outward_facets(mesh).tolist():
        onward[start].append(end)
    loops = []
    for first in list(onward):
        while onward[first]:
            loop = [first]
            while (node := onward[loop[-1]].pop()) != first:
                loop.append(node)
            points = mesh.points[loop]
            out = np.roll(points, -1, axis=0) - points
            out /= np.linalg.norm(out, axis=1, keepdims=True)
            loops.append(points[np.linalg.norm(out - np.roll(out, 1, axis=0), axis=1) > 1e-9])
    return loops


def write_svg(path: Path, mesh: Mesh, title: str) -> None:
    """One user unit is one length unit. y is negated, as it points down in SVG."""
    loops = (" ".join(f"{x:.9g},{0 - y:.9g}" for x, y in loop) for loop in outlines(mesh))
    (left, _), (_, top) = mesh.points.min(axis=0), mesh.points.max(axis=0)
    width, height = mesh.extent
    text = "".join(character for character in title if character.isprintable())
    path.write_text(
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        '<svg xmlns="http://www.w3.org/2000/svg" '
        f'viewBox="{left:.9g} {0 - top:.9g} {width:.9g} {height:.9g}">\n'
        f"<title>{escape(text)}</title>\n"
        f'<path fill-rule="evenodd" d="{" ".join(f"M {loop} Z" for loop in loops)}"/>\n</svg>\n',
        encoding="utf-8",
    )


def write_dxf(path: Path, mesh: Mesh) -> None:
    from ezdxf.filemanagement import new

    drawing = new(units=0)  # No unit: the lengths are the case's.
    for loop in outlines(mesh):
        drawing.modelspace().add_lwpolyline(loop.tolist(), close=True)
    drawing.saveas(path)
