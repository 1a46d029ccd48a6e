"""Hands a mesh out to the ranks, with a numbering and noise that do not depend on them."""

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
        cells, points, owners = mesh.cells, mesh.points, bisect(mesh.places, WORLD.size)
        vars(mesh).pop("midpoints", None)  # Few runs need them again, and rank 0 holds the most.
        if degree == 2:
            points, cells = curved_cells(mesh)

    def partitioner(*_: object) -> dolfinx.cpp.graph.AdjacencyList_int32:
        return dolfinx.graph.adjacencylist(owners.reshape(-1, 1))._cpp_object

    element = basix.ufl.element("Lagrange", shape.name, degree, shape=(dimension,))
    most_cells_at_a_facet = 2 if shape.dimension == dimension else None  # Shells have T-joints.
    chosen = partitioner if WORLD.size > 1 else None
    return dolfinx.mesh.create_mesh(WORLD, cells, element, points, chosen, most_cells_at_a_facet)


class Numbering:
    """The cells or nodes that this rank owns, among all of them sorted by a unique key."""

    def __init__(self, keys: np.ndarray) -> None:
        self._rows: list[np.ndarray] = []
        if (parts := WORLD.gather(keys)) is not None:
            rows = np.argsort(np.argsort(np.concatenate(parts)))
            self._rows = np.split(rows, np.cumsum([len(part) for part in parts])[:-1])
        self.indices: np.ndarray = WORLD.scatter(self._rows or None)
        self.count: int = WORLD.allreduce(len(keys))

    def scatter(self, whole: RootOnly[np.ndarray] | np.ndarray) -> np.ndarray:
        """This rank's rows of rank 0's array."""
        if not IS_ROOT:
            return np.asarray(WORLD.scatter(None))
        if isinstance(whole, RootOnly):
            whole = whole.value
        local, *others = self._rows
        WORLD.scatter([None, *(whole[rows] for rows in others)])  # Rank 0 pickles none of its rows.
        return np.asarray(whole[local])

    def gather(self, owned: np.ndarray) -> np.ndarray:
        """All rows on rank 0, and none elsewhere."""
        whole = np.empty((self.count if IS_ROOT else 0, *owned.shape[1:]), dtype=owned.dtype)
        parts = WORLD.gather(None if IS_ROOT else owned) or ()
        for rows, part in zip(self._rows, parts, strict=True):
            whole[rows] = owned if part is None else part
        return whole


def uniform_noise(rows: np.ndarray, count: int, columns: int, seed: int) -> np.ndarray:
    """Gives these rows of a random block with `count` rows, and values from -0.5 to 0.5."""
    counters = rows.reshape(-1, 1) + count * (np.arange(columns) + (seed << 10))
    # SplitMix64: a generator that can jump to any point of its sequence.
    state = (counters.astype(np.uint64) + 1) * np.uint64(0x9E3779B97F4A7C15)
    for shift, multiplier in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        state = (state ^ (state >> shift)) * np.uint64(multiplier)
    return np.asfortranarray(state / 2.0**64 - 0.5)
