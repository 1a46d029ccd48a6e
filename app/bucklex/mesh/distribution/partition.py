"""Hands a mesh out to the ranks."""

import basix.ufl
import numpy as np

from bucklex.mesh.geometry.shapes import Shape
from bucklex.mesh.mesh import Mesh
from bucklex.mesh.quadratic import curved_cells, lagrange
from bucklex.runtime.fenicsx import dolfinx
from bucklex.runtime.parallel import IS_ROOT, WORLD, RootOnly, from_root


def bisect(midpoints: np.ndarray, ranks: int) -> np.ndarray:
    """A rank for each cell, by cutting across the longest side.

    The parts are compact, which keeps the filter's halo small, and none is empty.
    """
    owners = np.zeros(len(midpoints), dtype=np.int32)
    if ranks > 1:
        order = np.argsort(midpoints[:, np.argmax(np.ptp(midpoints, axis=0))], kind="stable")
        half = ranks // 2
        low, high = np.split(order, [len(order) * half // ranks])
        owners[low] = bisect(midpoints[low], half)
        owners[high] = half + bisect(midpoints[high], ranks - half)
    return owners


def distribute(whole: RootOnly[Mesh], shape: Shape, dimension: int) -> dolfinx.mesh.Mesh:
    """The DOLFINx mesh, without ghost cells, of the mesh that rank 0 holds."""
    degree = from_root(lambda: 1 if whole.value.bulges is None else 2)
    cells = np.empty((0, lagrange(shape.name, degree).dim), dtype=np.int64)
    points = np.empty((0, dimension))
    owners = np.empty(0, dtype=np.int32)
    if IS_ROOT:
        mesh = whole.value
        cells, points, owners = mesh.cells, mesh.points, bisect(mesh.midpoints, WORLD.size)
        del mesh.midpoints  # Few runs need them again, and rank 0 has the most to hold.
        if degree == 2:
            points, cells = curved_cells(mesh)

    def partitioner(*_: object) -> dolfinx.cpp.graph.AdjacencyList_int32:
        return dolfinx.graph.adjacencylist(owners.reshape(-1, 1))._cpp_object

    element = basix.ufl.element("Lagrange", shape.name, degree, shape=(dimension,))
    most_cells_at_a_facet = 2 if shape.dimension == dimension else None  # Shells have T-joints.
    chosen = partitioner if WORLD.size > 1 else None
    return dolfinx.mesh.create_mesh(WORLD, cells, element, points, chosen, most_cells_at_a_facet)
