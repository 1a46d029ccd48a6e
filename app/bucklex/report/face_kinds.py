"""What kind of face or edge some facets form, in words by which a user knows it."""

from typing import NamedTuple

import numpy as np

from bucklex.diagnostics.descriptions import plain
from bucklex.mesh.geometry.faces import Face, fit_cylinder, fit_plane, unit_normals
from bucklex.mesh.geometry.simplices import area_vectors, split
from bucklex.mesh.mesh import Group, Mesh

_WHOLE_ARC = 295  # Degrees. The facets of a whole bore leave gaps of up to a sixth of a turn.


class Kind(NamedTuple):
    words: str  # Such as "cylinder, diameter 9, length 10".
    circle: Face | None  # If it is round.
    normal: np.ndarray  # That of its first facet.


def kind_of(mesh: Mesh, rows: np.ndarray) -> Kind:
    """The kind of the edges or triangles that have those rows of nodes."""
    return (_edge_kind if rows.shape[1] == 2 else _face_kind)(mesh, rows)


def group_kind(mesh: Mesh, group: Group) -> str | None:
    """The words for a group's kind. A body or a set of nodes has none."""
    if len(group.cells) or not len(group.facets):
        return None
    rows = mesh.boundary.nodes[group.facets]
    return kind_of(mesh, split("quad", rows)[0] if rows.shape[1] == 4 else rows).words


def _edge_kind(mesh: Mesh, edges: np.ndarray) -> Kind:
    points = mesh.points[np.unique(edges)]
    length = np.linalg.norm(np.subtract(*mesh.points[edges.T]), axis=1).sum()
    normal = unit_normals(mesh.points, edges)[0] if mesh.dimension == 2 else np.eye(3)[2]
    if length < (1 + 1e-6) * np.linalg.norm(np.ptp(points, axis=0)):
        return Kind(f"line, length {plain(length)}", None, normal)
    if circle := fit_cylinder(points):
        return Kind(f"circle, diameter {plain(2 * circle.radius)}", circle, normal)
    return Kind(f"edge, length {plain(length)}", None, normal)


def _face_kind(mesh: Mesh, triangles: np.ndarray) -> Kind:
    points, normals = mesh.points[np.unique(triangles)], unit_normals(mesh.points, triangles)
    area = np.linalg.norm(area_vectors(mesh.points, triangles), axis=1).sum()
    if fit_plane(points, normals[0]):
        return Kind(f"plane, area {plain(area)}", None, normals[0])
    if circle := fit_cylinder(points, normals):
        diameter, length = 2 * circle.radius, np.ptp(points @ circle.direction)
        words = f"cylinder, diameter {plain(diameter)}, length {plain(length)}"
        if (arc := _arc(circle, points)) < _WHOLE_ARC:  # A fillet is no bore.
            words += f", arc {arc:.0f}°"
        return Kind(words, circle, normals[0])
    return Kind(f"face, area {plain(area)}", None, normals[0])


def _arc(cylinder: Face, points: np.ndarray) -> float:
    """The degrees of a full turn, less the widest gap between the points."""
    arms = cylinder.arms(points)
    angles = np.sort(np.arctan2(arms @ np.cross(cylinder.direction, arms[0]), arms @ arms[0]))
    return float(360 - np.degrees(np.diff(angles, append=angles[0] + 2 * np.pi).max()))
