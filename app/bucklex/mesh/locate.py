"""Finds the cells of a whole mesh that hold given points, and so the faces that all but touch."""

from collections.abc import Callable

import basix.ufl
import numpy as np
from mpi4py import MPI
from scipy.spatial import KDTree

from bucklex.mesh.geometry.arrays import in_3d, mask_of
from bucklex.mesh.geometry.simplices import barycentric_slopes, signed_volumes, split
from bucklex.mesh.mesh import Mesh
from bucklex.runtime.fenicsx import dolfinx

_SIZE, _TOLERANCE = 1000.0, 1e-6
_POINTS_AT_ONCE = 20_000
# A gap is narrower than this fraction of the mesh's size, and than that one of a facet's.
_OF_THE_MESH, _OF_A_FACET = 1e-3, 0.1
_NEIGHBOURS = 8


def containing_cells(mesh: Mesh, points: np.ndarray) -> np.ndarray:
    """The cell of each point, or -1. If the mesh has a frame, every point has to be in that."""
    return cell_finder(mesh)(points)


def cell_finder(mesh: Mesh) -> Callable[[np.ndarray], np.ndarray]:
    """`containing_cells` as a function of the points, for repeated use."""
    if frame := mesh.frame:
        numbers = mesh.cell_numbers
        return lambda points: np.asarray(numbers[*frame.cell_grid_indices(points)])
    return _locator(mesh)


def domain_test(mesh: Mesh) -> Callable[[np.ndarray], np.ndarray]:
    """A function that says which points are in the mesh or on its boundary."""
    if mesh.grid:
        half = mesh.extent / 2
        return lambda points: (np.abs(points - half) <= half * (1 + 1e-12)).all(axis=1)
    locate = _locator(mesh)
    return lambda points: locate(points) >= 0


def _locator(mesh: Mesh) -> Callable[[np.ndarray], np.ndarray]:
    simplices, parents = split(mesh.shape.meshio_name, mesh.cells[:, mesh.shape.meshio_order])
    volumes = np.abs(signed_volumes(mesh.points, simplices))
    has_volume = volumes > 1e-12 * np.bincount(parents, volumes)[parents]  # A corner may be flat.
    origin, size, dimension = mesh.points.min(axis=0), mesh.extent.max(), mesh.dimension

    def scaled(points: np.ndarray) -> np.ndarray:
        """The tolerance is absolute."""
        return np.asarray((points - origin) * (_SIZE / size))

    shape = "triangle" if dimension == 2 else "tetrahedron"
    element = basix.ufl.element("Lagrange", shape, 1, shape=(dimension,))
    cells = simplices[has_volume].astype(np.int64)
    serial = dolfinx.mesh.create_mesh(MPI.COMM_SELF, cells, element, scaled(mesh.points))
    tree = dolfinx.geometry.bb_tree(serial, dimension, padding=_TOLERANCE)
    order = serial.topology.original_cell_index
    parents, cells, nodes = parents[has_volume][order], cells[order], scaled(mesh.points)

    def in_batch(points: np.ndarray) -> np.ndarray:
        """DOLFINx finds the boxes. Its test of the cells themselves is many times slower."""
        near = dolfinx.geometry.compute_collisions_points(tree, in_3d(points))
        owners = np.arange(len(points)).repeat(np.diff(near.offsets))
        tried, pairs = np.unique(near.array, return_inverse=True)
        holds = _depths(nodes[cells[tried]], pairs, points[owners]) >= -_TOLERANCE
        found = np.full(len(points), -1)
        inside, first = np.unique(owners[holds], return_index=True)
        found[inside] = parents[near.array[holds][first]]
        return found

    def locate(points: np.ndarray) -> np.ndarray:
        batches = np.array_split(scaled(points), 1 + len(points) // _POINTS_AT_ONCE)
        return np.concatenate([in_batch(batch) for batch in batches])

    return locate


def _depths(corners: np.ndarray, simplices: np.ndarray, points: np.ndarray) -> np.ndarray:
    """How far each point is inside the nearest side of its simplex, by barycentric coordinates."""
    slopes = barycentric_slopes(corners)
    local = np.einsum("pi,pki->pk", points - corners[simplices, 0], slopes[simplices])
    local[:, 0] += 1
    return np.asarray((local / np.linalg.norm(slopes, axis=2)[simplices]).min(axis=1))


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
