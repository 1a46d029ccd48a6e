"""The nodes at which linear elasticity has no finite stress. Rank 0 only."""

import numpy as np
from scipy.spatial import KDTree

from bucklex.mesh.geometry.arrays import equal_rows, mask_of, ridges_of
from bucklex.mesh.mesh import Mesh, any_of
from bucklex.mesh.refinement import submesh
from bucklex.model.layout import Layout

INNER_CORNER, POINT_LOAD, SUPPORT_EDGE = "inner corner", "point load", "edge of a support"
# Between the normals of two facets. Eight cells around a hole are still a hole.
_SHARP = np.radians(50)
# Likewise on a part, whose facets on a small fillet are coarse: a corner, and a smooth surface.
_CORNER, RESOLVED = np.radians([70, 25])
_UNDERRATED = 0.9  # Of the stress, for each radian beyond that.
_FADE = {2: 4, 3: 3}  # By dimension, in cells of the design: twice those of its part.
_NORMAL = 0.99  # The least cosine between a face's normal and a load that does not shear it.


def judged_fractions(part: Layout, free: np.ndarray, design: Mesh) -> np.ndarray:
    """The `faded` fractions, raised in a notch by what finer tetrahedra would find there."""
    fractions = faded(part, free, design)
    if design.shape.dimension == 3:
        fractions *= 1 + _UNDERRATED * np.maximum(notch_angles(part.mesh, free) - RESOLVED, 0)
    return fractions


def faded(part: Layout, free: np.ndarray, design: Mesh) -> np.ndarray:
    """How much of each node's stress counts. It fades to none where the case makes it singular.

    The product has a smooth peak, which converges. A notch in the `free` facets counts in full.
    """
    mesh = part.mesh
    singular = singular_nodes(part, np.ones(len(mesh.cells), dtype=bool))
    masks = [singular[POINT_LOAD], singular[SUPPORT_EDGE], notch_angles(mesh, ~free) > _CORNER]
    for table, load in zip(part.conditions.load, part.loads, strict=True):
        if load.facets.any() and table.pressure is None and not table.bearing:
            along = mesh.outward_normals(load.facets) @ (table.vector or np.zeros(mesh.dimension))
            if (np.abs(along) < _NORMAL * np.linalg.norm(table.size)).any():
                masks.append(_rim(mesh, load.nodes, is_on_rollers=True))
    gaps = KDTree(mesh.points[any_of(masks, len(mesh.points))]).query(mesh.points)[0]
    reach = _FADE[mesh.shape.dimension] * design.edge
    if not mesh.is_shell:  # Beyond a wall's thickness, the stress is the member's own.
        reach = min(reach, float(mesh.extent.max()) / part.slenderness)
    gaps = np.minimum(gaps / reach, 1)
    return np.asarray(1 - (1 - gaps**2) ** 3)


def singular_nodes(layout: Layout, solid: np.ndarray) -> dict[str, np.ndarray]:
    """A mask of the nodes for each kind of singularity, in the material of those cells."""
    mesh, count = layout.mesh, len(layout.mesh.points)
    material, _, weights = submesh(mesh, solid)
    numbers, loaded = weights.indices, np.zeros(count, dtype=bool)
    for load in layout.loads:
        if load.lone is not None:
            loaded |= load.lone
        elif not (load.has_area or load.nodes[mesh.boundary.nodes].all(axis=1).any()):
            loaded |= load.nodes
    edges = np.zeros(len(numbers), dtype=bool)
    for support in (
        s for s in layout.supports if s.mirror is None and (s.directions.any() or s.sliding)
    ):
        is_on_rollers = bool(support.sliding) or support.directions.sum() == 1
        edges |= _rim(material, support.nodes[numbers], is_on_rollers=is_on_rollers)
    for body in layout.rigid:
        edges |= _rim(material, body.nodes[numbers], is_on_rollers=False)
    found = notch_angles(material) > _SHARP, edges
    corners, edges = (mask_of(numbers[nodes], count) for nodes in found)
    return {POINT_LOAD: loaded, INNER_CORNER: corners, SUPPORT_EDGE: edges}


def near_singular_nodes(mesh: Mesh, singular: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Adds the nodes of the cells beside each singular node, which its error reaches."""
    return {kind: mesh.nodes_of(mesh.cells_at(nodes)) for kind, nodes in singular.items()}


def _rim(mesh: Mesh, held: np.ndarray, *, is_on_rollers: bool) -> np.ndarray:
    """Where a held patch meets free surface. Rollers that end at an outer corner are harmless."""
    facets = mesh.boundary.nodes
    is_held = held[facets].all(axis=1)
    rim = held & mask_of(facets[~is_held], len(held))
    if is_on_rollers and not mesh.is_shell:
        pairs, ridges = _neighbouring_facets(mesh)
        normals = mesh.outward_normals(np.arange(len(facets)))[pairs]
        is_flat = np.vecdot(normals[:, 0], normals[:, 1]) > np.cos(_SHARP)
        ends = mask_of(ridges[is_flat & (is_held[pairs].sum(axis=1) == 1)], len(held))
        rim &= ends | ~mask_of(facets[is_held], len(held))
    return np.asarray(rim)


def _neighbouring_facets(mesh: Mesh) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of boundary facets, and the nodes that each pair shares."""
    ridges = ridges_of(mesh.boundary.nodes)
    pairs = equal_rows(ridges)
    return pairs // mesh.boundary.nodes.shape[1], ridges[pairs[:, 0]]


def notch_angles(mesh: Mesh, among: np.ndarray | None = None) -> np.ndarray:
    """At each node, the widest angle by which the surface turns outward between those facets."""
    pairs, ridges = _neighbouring_facets(mesh)
    if among is not None:
        pairs, ridges = (rows[among[pairs].all(axis=1)] for rows in (pairs, ridges))
    facets = mesh.boundary.nodes
    centres = mesh.points[facets].mean(axis=1)
    normals = mesh.edge_normals() if mesh.is_shell else mesh.outward_normals(np.arange(len(facets)))
    first, second = pairs.T
    turns = np.arccos(np.vecdot(normals[first], normals[second]).clip(-1, 1))
    opening = np.vecdot(normals[first] - normals[second], centres[second] - centres[first])
    angles = np.zeros(len(mesh.points))
    np.maximum.at(angles, ridges, (turns * (opening > 0))[:, None])
    return angles
