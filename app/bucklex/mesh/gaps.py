"""Faces that all but touch, and that the mesh does not join. Rank 0 only."""

import numpy as np
from scipy.spatial import KDTree

from bucklex.mesh.geometry.arrays import mask_of
from bucklex.mesh.locate import containing_cells
from bucklex.mesh.mesh import Mesh

# A gap is narrower than this fraction of the mesh's size, and than that one of a facet's.
_OF_THE_MESH, _OF_A_FACET = 1e-3, 0.1
_NEIGHBOURS = 8


def facets_at_gaps(mesh: Mesh) -> np.ndarray:
    """The midpoints of the boundary facets with material right in front of them."""
    linked = [mesh.groups[side].nodes for tie in mesh.ties for side in tie[:2]]
    if mesh.equations is not None:
        linked.append(mesh.equations.ends.ravel())
    is_linked = mask_of(np.concatenate([np.zeros(0, int), *linked]), len(mesh.points))
    facets = np.flatnonzero(~is_linked[mesh.boundary.nodes].all(axis=1))
    corners = mesh.points[mesh.boundary.nodes[facets]]
    if len(facets) <= _NEIGHBOURS:
        return mesh.points[:0]
    centres, normals = corners.mean(axis=1), mesh.outward_normals(facets)
    sizes = np.linalg.norm(np.ptp(corners, axis=1), axis=1)
    near = KDTree(centres).query(centres, _NEIGHBOURS)[1]
    is_opposite = np.einsum("fi,fni->fn", normals, normals[near]) < -0.9
    offsets = np.einsum("fi,fni->fn", normals, centres[near] - centres[:, None])
    faces = (is_opposite & (np.abs(offsets) < 3 * _OF_A_FACET * sizes[:, None])).any(axis=1)
    if not faces.any():
        return mesh.points[:0]
    widths = np.minimum(_OF_THE_MESH * mesh.extent.max(), _OF_A_FACET * sizes[faces])
    found = containing_cells(mesh, centres[faces] + widths[:, None] * normals[faces])
    # The middle of a warped facet may lie inside its own cell.
    return np.asarray(centres[faces][(found >= 0) & (found != mesh.boundary.cells[facets[faces]])])
