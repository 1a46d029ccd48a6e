"""Finds the cells of a whole mesh that hold given points."""

from collections.abc import Callable

import basix.ufl
import numpy as np
from mpi4py import MPI

from bucklex.mesh.geometry.simplices import signed_volumes, split
from bucklex.mesh.mesh import Mesh
from bucklex.runtime.fenicsx import dolfinx

_SIZE = 1000.0


def containing_cells(mesh: Mesh, points: np.ndarray) -> np.ndarray:
    """The cell of each point, or -1. If the mesh has a frame, every point has to be in that."""
    if mesh.frame:
        return np.asarray(mesh.cell_numbers[*mesh.frame.cell_grid_indices(points)])
    return _locator(mesh)(points)


def domain_test(mesh: Mesh) -> Callable[[np.ndarray], np.ndarray]:
    """A function that says which points are in the mesh or on its boundary."""
    if mesh.grid:
        half = mesh.extent / 2
        return lambda points: (np.abs(points - half) <= half * (1 + 1e-12)).all(axis=1)
    locate = _locator(mesh)
    return lambda points: locate(points) >= 0


def _locator(mesh: Mesh) -> Callable[[np.ndarray], np.ndarray]:
    simplices, parents = split(mesh.shape.meshio_name, mesh.cells[:, mesh.shape.meshio_order])
    has_volume = signed_volumes(mesh.points, simplices) != 0  # A corner may be a straight angle.
    origin, size, dimension = mesh.points.min(axis=0), mesh.extent.max(), mesh.dimension

    def scaled(points: np.ndarray) -> np.ndarray:
        """DOLFINx's tolerance is absolute."""
        return np.asarray((points - origin) * (_SIZE / size))

    shape = "triangle" if dimension == 2 else "tetrahedron"
    element = basix.ufl.element("Lagrange", shape, 1, shape=(dimension,))
    cells = simplices[has_volume].astype(np.int64)
    serial = dolfinx.mesh.create_mesh(MPI.COMM_SELF, cells, element, scaled(mesh.points))
    tree = dolfinx.geometry.bb_tree(serial, dimension, padding=1e-6)
    parents = np.append(parents[has_volume][serial.topology.original_cell_index], -1)

    def locate(points: np.ndarray) -> np.ndarray:
        padded = np.pad(scaled(points), ((0, 0), (0, 3 - dimension)))
        near = dolfinx.geometry.compute_collisions_points(tree, padded)
        hits = dolfinx.geometry.compute_colliding_cells(serial, near, padded)
        first = np.append(hits.array, -1)[hits.offsets[:-1]]
        return np.asarray(parents[np.where(np.diff(hits.offsets), first, -1)])

    return locate
