"""A whole mesh as plain arrays, as rank 0 holds it before it is distributed."""

import hashlib
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components


class Shape(NamedTuple):
    """A kind of cell, with its corners and facets numbered as DOLFINx does."""

    name: str
    dimension: int
    facets: tuple[tuple[int, ...], ...]
    meshio_name: str
    meshio_order: tuple[int, ...]  # Its own inverse.

    @property
    def is_simplex(self) -> bool:
        return len(self.meshio_order) == self.dimension + 1


TRIANGLE = Shape("triangle", 2, ((1, 2), (0, 2), (0, 1)), "triangle", (0, 1, 2))
QUADRILATERAL = Shape("quadrilateral", 2, ((0, 1), (0, 2), (1, 3), (2, 3)), "quad", (0, 1, 3, 2))
TETRAHEDRON = Shape(
    "tetrahedron", 3, ((1, 2, 3), (0, 2, 3), (0, 1, 3), (0, 1, 2)), "tetra", (0, 1, 2, 3)
)
HEXAHEDRON = Shape(
    "hexahedron",
    3,
    ((0, 1, 2, 3), (0, 1, 4, 5), (0, 2, 4, 6), (1, 3, 5, 7), (2, 3, 6, 7), (4, 5, 6, 7)),
    "hexahedron",
    (0, 1, 3, 2, 4, 5, 7, 6),
)
SHAPES = {shape.meshio_name: shape for shape in (TRIANGLE, QUADRILATERAL, TETRAHEDRON, HEXAHEDRON)}


class Grid(NamedTuple):
    """A box of equal cells. Cell [ix, iy, iz] has the number of its place in C order."""

    size: tuple[float, ...]
    cells: tuple[int, ...]

    @property
    def spacing(self) -> np.ndarray:
        return np.divide(self.size, self.cells)


class Boundary(NamedTuple):
    """The facets that belong to one cell only, a row each."""

    cells: np.ndarray
    sides: np.ndarray
    nodes: np.ndarray


class Group(NamedTuple):
    """A named or numbered part of a mesh file: its nodes, and its boundary facets or its cells."""

    label: str
    name: str | None
    number: int | None
    nodes: np.ndarray
    facets: np.ndarray
    cells: np.ndarray

    @property
    def title(self) -> str:
        return self.name or self.label


@dataclass(eq=False)
class Mesh:
    shape: Shape
    points: np.ndarray
    cells: np.ndarray
    grid: Grid | None = None
    groups: list[Group] = field(default_factory=list)

    @property
    def dimension(self) -> int:
        return self.shape.dimension

    @cached_property
    def midpoints(self) -> np.ndarray:
        return sum(self.points[corner] for corner in self.cells.T) / self.cells.shape[1]

    @cached_property
    def extent(self) -> np.ndarray:
        return np.ptp(self.points, axis=0)

    @property
    def proportions(self) -> np.ndarray:
        """The extent, in cells where that is known."""
        return np.add(self.grid.cells, 1.0) if self.grid else self.extent

    @cached_property
    def boundary(self) -> Boundary:
        nodes = self.cells[:, self.shape.facets].reshape(-1, len(self.shape.facets[0]))
        labels = row_labels(nodes)
        lone = np.flatnonzero(np.bincount(labels)[labels] == 1)
        cells, sides = np.divmod(lone, len(self.shape.facets))
        return Boundary(cells, sides, nodes[lone])

    @cached_property
    def fingerprint(self) -> str:
        """Equal for equal meshes. It leaves out the last digits, which depend on the machine."""
        places = np.rint((self.points - self.points.min(axis=0)) / self.extent.max() * 999_983)
        parts = [self.cells, places]
        return hashlib.sha256(b"".join(part.astype("<i8").tobytes() for part in parts)).hexdigest()

    def outward_normals(self, facets: np.ndarray) -> np.ndarray:
        """Unit normals of those boundary facets."""
        corners = self.points[self.boundary.nodes[facets]]
        edges = corners[:, 1:] - corners[:, :1]
        if self.dimension == 2:
            normals = edges[:, 0, ::-1] * [1, -1]
        else:
            normals = np.cross(edges[:, 0], edges[:, 1])
        outward = corners.mean(axis=1) - self.midpoints[self.boundary.cells[facets]]
        sign = np.sign(np.einsum("ij,ij->i", normals, outward))
        return normals * (sign / np.linalg.norm(normals, axis=1))[:, None]

    def pieces(self) -> np.ndarray:
        """For each cell, the number of its piece. Only a shared facet joins two cells."""
        facets = row_labels(self.cells[:, self.shape.facets].reshape(-1, len(self.shape.facets[0])))
        count = len(self.cells)
        links = np.arange(len(facets)) // len(self.shape.facets), count + facets
        graph = coo_array(
            (np.ones(len(facets), dtype=bool), links), shape=(count + len(facets),) * 2
        )
        return connected_components(graph, directed=False)[1][:count]

    def describe_extent(self) -> str:
        return describe_box(self.points)


def row_labels(rows: np.ndarray) -> np.ndarray:
    """Numbers from 0 that are equal for rows of the same nodes, in whatever order."""
    ordered = np.sort(rows, axis=1)
    order = np.lexsort(ordered.T)
    ordered = ordered[order]
    labels = np.zeros(len(rows), dtype=np.int64)
    labels[order[1:]] = np.cumsum((ordered[1:] != ordered[:-1]).any(axis=1))
    return labels


def describe_box(points: np.ndarray) -> str:
    points = np.where(np.abs(points) < 1e-12 * np.abs(points).max(), 0, points)
    spans = zip("xyz", points.min(axis=0), points.max(axis=0), strict=False)
    return ", ".join(f"{axis} {low:.6g} to {high:.6g}" for axis, low, high in spans)


def box_mesh(grid: Grid) -> Mesh:
    dimension = len(grid.cells)
    axes = [np.linspace(0, length, n + 1) for length, n in zip(*grid, strict=True)]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, dimension)
    numbers = np.arange(len(points)).reshape([n + 1 for n in grid.cells])
    first_corner = numbers[(slice(-1),) * dimension].ravel()
    offsets = numbers[(slice(2),) * dimension].ravel(order="F")
    shape = QUADRILATERAL if dimension == 2 else HEXAHEDRON
    return Mesh(shape, points, first_corner[:, None] + offsets, grid)
