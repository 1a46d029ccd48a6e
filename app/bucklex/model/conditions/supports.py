"""What each support holds: axes, directions that turn from node to node, or a mirror plane."""

from functools import partial

import numpy as np

from bucklex.case.schema import Case
from bucklex.case.tables.conditions import AROUND_AN_AXIS, DIRECTIONS, Support
from bucklex.case.tables.where import AXES, Selector, Where
from bucklex.errors import InputError
from bucklex.mesh.geometry.arrays import edges_of, in_3d
from bucklex.mesh.geometry.faces import (
    Face,
    as_rows,
    fit_cylinder,
    from_rows,
    pieces_of,
    smooth_faces,
    unit_normals,
)
from bucklex.mesh.mesh import Mesh, as_triangles
from bucklex.mesh.mirrors import MIRROR, mirrors_of
from bucklex.mesh.selection.where import Selection
from bucklex.model.layout import Conditions, keyed
from bucklex.model.restraints import AppliedSupport, LocalAxes, Restraints, Sliding


def supports_on(stated: Case | Conditions, mesh: Mesh, only: str = "static") -> Restraints:
    """The supports of the statics or of buckling. One that is only for the other holds nothing."""
    parts = []
    for key, table in keyed("support", stated.support):
        part = _applied(mesh, table, key)
        idle = AppliedSupport(part.nodes, np.zeros_like(part.directions))
        parts.append(part if table.only in (None, only) else idle)
    return Restraints(mesh, parts)


def _applied(mesh: Mesh, support: Support, key: str) -> AppliedSupport:
    """A direction that is the same axis at every node is held as that axis."""
    selection, axes = Selection(mesh, support.where, key), DIRECTIONS[: mesh.components]
    nodes = selection.nodes()
    if support.symmetry:
        axis = int(selection.shape(MIRROR, partial(_mirror, support.where, key))[0])
        turns = [f"r{name}" for name in AXES if name != AXES[axis]]
        return AppliedSupport(nodes, np.isin(axes, [AXES[axis], *turns]), mirror=axis)
    directions, names = np.isin(axes, support.fix or axes), support.fix or ()
    # A voxel's node is up to half a cell from the face that it stands for.
    slack = 0.6 * mesh.edge if mesh.frame else mesh.slack
    sliding: list[Sliding | LocalAxes] = []
    if support.axes:
        sliding, directions = [LocalAxes(support.axes, directions)], np.zeros_like(directions)
    for name in (name for name in names if name not in DIRECTIONS):
        kind, fit = ("of axes", _axes) if name in AROUND_AN_AXIS else ("of normals", _normals)
        rows = selection.shape(kind, partial(fit, support.where, key))
        sliding.append(Sliding(name, from_rows(rows), slack if name == "normal" else 0.0))
    applied = AppliedSupport(nodes, directions, tuple(sliding))
    if not (sliding and nodes.any()):
        return applied
    held = applied.projectors(mesh.points[nodes])
    directions = directions | (np.einsum("nii->ni", held).min(axis=0) > 1 - 1e-12)
    is_all = np.abs(held - np.diag(directions)).max() < 1e-6
    return AppliedSupport(nodes, directions, () if is_all else applied.sliding)


def _axes(where: Where, key: str, mesh: Mesh) -> np.ndarray:
    """The cylinders of the selected bores, as rows."""
    faces = []
    for selector in where:
        nodes = Selection(mesh, (selector,), key).nodes()
        if given := _stated_axis(selector, in_3d(mesh.points[nodes])):
            faces.append(given)
            continue
        facets = _facets_within(mesh, nodes, selector, key)
        edges = edges_of(facets if len(facets) else mesh.cells[mesh.cells_at(nodes)])
        for piece in pieces_of(edges[nodes[edges].all(axis=1)], np.flatnonzero(nodes)):
            rows = facets[np.isin(facets[:, 0], piece)]
            normals = unit_normals(mesh.points, rows) if rows.shape[1] == 3 and len(rows) else None
            if not (face := fit_cylinder(mesh.points[piece], normals)):
                raise InputError(
                    f"{key}.fix: radial, tangential and axial need an axis, and this is no round "
                    "bore. Select one, or use where = { cylinder = { from, to, radius } }."
                )
            faces.append(face)
    return as_rows(faces)


def _stated_axis(selector: Selector, points: np.ndarray) -> Face | None:
    if selector.cylinder:
        start, end = np.array(selector.cylinder.ends)
        return Face.around(points, start, end - start, selector.cylinder.radius)
    if selector.center and selector.radius and len(selector.center) == 2:
        return Face.around(points, np.array([*selector.center, 0]), np.eye(3)[2], selector.radius)
    return None


def _normals(where: Where, key: str, mesh: Mesh) -> np.ndarray:
    """The selected faces, as rows. A shell's are those of its surface, also along an edge."""
    faces = []
    for selector in where:
        nodes = Selection(mesh, (selector,), key).nodes()
        if mesh.is_shell:
            triangles = mesh.simplices()[0]
            counts = nodes[triangles].sum(axis=1)
            facets = triangles[counts == counts.max()]
        elif not len(facets := _facets_within(mesh, nodes, selector, key)):
            raise InputError(f"{key}.fix: normal needs a face, and this has none. Select one.")
        faces += smooth_faces(mesh.points, facets)
    return as_rows(faces)


def _facets_within(mesh: Mesh, nodes: np.ndarray, selector: Selector, key: str) -> np.ndarray:
    """The selected facets as triangles, or in 2D as edges."""
    if mesh.is_shell:
        facets = mesh.simplices()[0]
    else:
        facets = as_triangles(mesh.boundary.nodes[Selection(mesh, (selector,), key).whole_facets()])
    return np.asarray(facets[nodes[facets].all(axis=1)])


def _mirror(where: Where, key: str, mesh: Mesh) -> np.ndarray:
    """The axis across a mirror plane, and the plane's position along it."""
    nodes, slack = Selection(mesh, where, key).nodes(), mesh.slack
    axes = np.flatnonzero(mesh.extent > slack)
    if mesh.is_shell:  # A straight edge lies in two planes, and the shell crosses one of them.
        normals = unit_normals(mesh.points, mesh.cells[mesh.cells_at(nodes)])
        axes = axes[np.argsort(np.abs(normals[:, axes]).mean(axis=0), kind="stable")]
    for axis in axes:
        along = mesh.points[:, axis]
        for end in (along.min(), along.max()):
            if not np.array_equal(in_plane := np.abs(along - end) <= slack, nodes):
                continue
            if any(mirror.axis == axis for mirror in mirrors_of(mesh)):
                raise InputError(f"{key}.symmetry: {AXES[axis]} has a mirror plane. Remove one.")
            if in_plane[mesh.cells].all(axis=1).any():
                raise InputError(f"{key}.symmetry: a sheet lies in the plane. Model all of it.")
            return np.array([axis, end])
    raise InputError(
        f"{key}.symmetry: a mirror plane is all of the model's boundary at its least or greatest "
        f"x, y or z. The mesh spans {mesh.describe_extent()}. Select such a plane."
    )
