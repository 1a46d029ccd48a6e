"""What each support holds: axes, directions that turn from node to node, or a mirror plane."""

from collections.abc import Iterator

import numpy as np

from bucklex.case.tables.conditions import AROUND_AN_AXIS, DIRECTIONS, Support
from bucklex.case.tables.where import AXES, Place, Where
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
from bucklex.mesh.mesh import Mesh
from bucklex.mesh.mirrors import MIRROR, mirrors_of
from bucklex.mesh.selection.where import Selection
from bucklex.model.layout import AppliedSupport, Sliding


def place_support(mesh: Mesh, support: Support, key: str) -> AppliedSupport:
    """A direction that is the same axis at every node is held as that axis."""
    selection, axes = Selection(mesh, support.where, key), DIRECTIONS[: mesh.components]
    nodes = selection.nodes()
    if support.symmetry:
        axis = int(selection.shape(MIRROR, lambda own: _mirror(own, support.where, key))[0])
        turns = [f"r{name}" for name in AXES if name != AXES[axis]]
        return AppliedSupport(nodes, np.isin(axes, [AXES[axis], *turns]), mirror=axis)
    directions, names = np.isin(axes, support.fix or axes), support.fix or ()
    # A voxel's node is up to half a cell from the face that it stands for.
    slack = 0.6 * mesh.edge if mesh.frame else 1e-6 * mesh.extent.max()
    sliding = []
    for name in (name for name in names if name not in DIRECTIONS):
        kind, fit = ("of axes", _axes) if name in AROUND_AN_AXIS else ("of normals", _normals)
        rows = selection.shape(kind, lambda own, fit=fit: as_rows(fit(own, support.where, key)))  # type: ignore[misc]
        sliding.append(Sliding(name, from_rows(rows), slack * (name == "normal")))
    placed = AppliedSupport(nodes, directions, tuple(sliding))
    if not (sliding and nodes.any()):
        return placed
    held = placed.projectors(mesh.points[nodes])
    directions = directions | (np.einsum("nii->ni", held).min(axis=0) > 1 - 1e-12)
    is_all = np.abs(held - np.diag(directions)).max() < 1e-6
    return AppliedSupport(nodes, directions, () if is_all else placed.sliding)


def _axes(mesh: Mesh, where: Where, key: str) -> Iterator[Face]:
    for place in where:
        nodes = Selection(mesh, (place,), key).nodes()
        if given := _stated_axis(place, in_3d(mesh.points[nodes])):
            yield given
            continue
        facets = _facets_within(mesh, nodes, place, key)
        edges = edges_of(facets if len(facets) else mesh.cells[mesh.cells_at(nodes)])
        for piece in pieces_of(edges[nodes[edges].all(axis=1)], np.flatnonzero(nodes)):
            own = facets[np.isin(facets[:, 0], piece)]
            normals = unit_normals(mesh.points, own) if own.shape[1] == 3 and len(own) else None
            if not (face := fit_cylinder(mesh.points[piece], normals)):
                raise InputError(
                    f"{key}.fix: radial, tangential and axial need an axis, and this is no round "
                    "bore. Select one, or use where = { cylinder = { from, to, radius } }."
                )
            yield face


def _stated_axis(place: Place, points: np.ndarray) -> Face | None:
    if place.cylinder:
        start, end = np.array(place.cylinder.ends)
        return Face.around(points, start, end - start, place.cylinder.radius)
    if place.center and place.radius and len(place.center) == 2:
        return Face.around(points, np.array([*place.center, 0]), np.eye(3)[2], place.radius)
    return None


def _normals(mesh: Mesh, where: Where, key: str) -> Iterator[Face]:
    """A shell's are those of its own surface, also along an edge."""
    for place in where:
        nodes = Selection(mesh, (place,), key).nodes()
        if mesh.is_shell:
            triangles = mesh.simplices()[0]
            counts = nodes[triangles].sum(axis=1)
            facets = triangles[counts == counts.max()]
        elif not len(facets := _facets_within(mesh, nodes, place, key)):
            raise InputError(f"{key}.fix: normal needs a face, and this has none. Select one.")
        yield from smooth_faces(mesh.points, facets)


def _facets_within(mesh: Mesh, nodes: np.ndarray, place: Place, key: str) -> np.ndarray:
    """As triangles, or in 2D as edges."""
    if mesh.is_shell:
        facets = mesh.simplices()[0]
    else:
        facets = mesh.boundary.nodes[Selection(mesh, (place,), key).own_facets()]
        if facets.shape[1] == 4:
            facets = np.vstack([facets[:, :3], facets[:, 1:]])
    return np.asarray(facets[nodes[facets].all(axis=1)])


def _mirror(mesh: Mesh, where: Where, key: str) -> np.ndarray:
    """Its axis, and its place along that."""
    nodes, slack = Selection(mesh, where, key).nodes(), 1e-6 * mesh.extent.max()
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
