"""A whole mesh as plain arrays, as rank 0 holds it before it is distributed."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from bucklex.jsonlike import Json
from bucklex.mesh.geometry.arrays import describe_box, equal_rows, mask_of, row_labels
from bucklex.mesh.geometry.grid import Frame, Grid
from bucklex.mesh.geometry.node_values import NodeValues, Tie
from bucklex.mesh.geometry.shapes import QUADRILATERAL, TETRAHEDRON, TRIANGLE, Shape
from bucklex.mesh.geometry.simplices import UNIT_SIMPLEX, area_vectors, signed_volumes, split

_ROWS_AT_ONCE = 2**16
SHAPE = "shape"  # The kind of a selection that is geometry, and so the same on any mesh.


class SelectionKey(str):
    """Names a `where` in `Mesh.selections`. It is text, so that a file can store it."""

    @property
    def kind(self) -> str:
        """What its array is about: cells, nodes, facets, sides, points, areas or a shape."""
        return self.partition(" ")[0]


class Boundary(NamedTuple):
    """A list of facets, a row each. Those of a mesh's `boundary` belong to one cell only."""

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
    thickness: float | None = None  # Of a deck's shell section.
    # Its exact nodes with their weights in a force, where `nodes` does not tell them. Those then
    # have the corners beside each mid-side node.
    weights: NodeValues | None = None

    @property
    def title(self) -> str:
        return self.name or self.label


class Stated(NamedTuple):
    """What a file says beyond its mesh."""

    element: str | None = None  # The one that is as good as the file's.
    is_split: bool = False  # Its cells were cut into simplices.
    plane: str | None = None
    tables: Json | None = None  # The problem that a deck states.
    refusal: str | None = None  # Why they cannot hold all of it.
    cell_size: float | None = None  # That which a CAD file was asked to be meshed with.
    doubts: tuple[str, ...] = ()  # From reading it. A run folder's copy keeps them.


@dataclass(eq=False)
class Mesh:
    """Points, cells of one shape, and what is named or selected among those.

    A box has a `grid`. It has a `frame` too, as has any mesh of only some cells of a grid.
    """

    shape: Shape
    points: np.ndarray
    cells: np.ndarray
    grid: Grid | None = None
    groups: list[Group] = field(default_factory=list)
    unit: str | None = None  # Of its lengths, if it is from a STEP file.
    # What each `where` asked for so far selects. A mesh made from this one inherits them.
    selections: dict[SelectionKey, np.ndarray] = field(default_factory=dict)
    frame: Frame | None = None
    fill: np.ndarray | None = None  # The fraction of each cell that is inside the domain.
    source: "Mesh | None" = None  # The mesh that these voxels stand for. Selections are its.
    box_cells: tuple[int, ...] | None = None  # Of a shell that was given as a 2D box.
    bulges: NodeValues | None = None  # From the middle of each curved edge's chord to its node.
    ties: list[Tie] = field(default_factory=list)  # Those that merging nodes could not settle.
    # A row for each term: the number of its equation, its direction and its coefficient.
    equations: NodeValues | None = None
    stated: Stated = field(default_factory=Stated)
    has_whole_facets: bool = False  # Whether no `where` cuts one.
    thickness: np.ndarray | None = None  # Of a shell's cells, once a case is applied to it.
    # The midpoints before its nodes moved. The ranks divide it by those, so its vectors still fit.
    first_midpoints: np.ndarray | None = None

    @property
    def has_ties(self) -> bool:
        return bool(self.ties) or self.equations is not None

    @property
    def dimension(self) -> int:
        """The dimension of the space. A shell's cells have one less."""
        return int(self.points.shape[1])

    @property
    def is_shell(self) -> bool:
        return self.shape.dimension < self.dimension

    @property
    def components(self) -> int:
        """The unknowns at a node."""
        return 6 if self.is_shell else self.dimension

    @cached_property
    def midpoints(self) -> np.ndarray:
        return np.asarray(sum(self.points[corner] for corner in self.cells.T) / self.cells.shape[1])

    @property
    def places(self) -> np.ndarray:
        return self.midpoints if self.first_midpoints is None else self.first_midpoints

    @cached_property
    def extent(self) -> np.ndarray:
        return np.ptp(self.points, axis=0)

    @property
    def slack(self) -> float:
        """The distance within which points coincide. It covers single precision."""
        return float(1e-6 * self.extent.max())

    @property
    def proportions(self) -> np.ndarray:
        """The extent, in cells where that is known."""
        if self.is_shell:
            return np.ones(2)
        return np.add(self.grid.cells, 1.0) if self.grid else self.extent

    @cached_property
    def volumes(self) -> np.ndarray:
        if self.frame:
            whole = np.full(len(self.cells), self.frame.grid.spacing.prod())
            return whole if self.fill is None else whole * self.fill
        simplices, parents = self.simplices()
        if self.is_shell:  # Their areas.
            areas = np.linalg.norm(area_vectors(self.points, simplices), axis=1)
            return np.bincount(parents, areas)
        return np.bincount(parents, signed_volumes(self.points, simplices))

    @property
    def material_volumes(self) -> np.ndarray:
        """The cells' volumes with a shell's thickness, as its `volumes` are areas."""
        return self.volumes if self.thickness is None else self.volumes * self.thickness

    @property
    def sides(self) -> np.ndarray:
        """The nodes of each facet, by its number."""
        return self.cells[:, self.shape.facets].reshape(-1, len(self.shape.facets[0]))

    @property
    def edge(self) -> float:
        """The length of the edges of a regular cell that has the typical volume."""
        if self.frame:
            return self.frame.grid.edge
        unit = UNIT_SIMPLEX[self.shape.dimension] if self.shape.is_simplex else 1
        typical = self.volumes @ self.volumes / self.volumes.sum()
        return float((typical / unit) ** (1 / self.shape.dimension))

    @cached_property
    def boundary(self) -> Boundary:
        if self.frame:  # Sorting its facets would take more memory than solving on it.
            return self.facets(np.flatnonzero(self._outer_sides()))
        labels = row_labels(self.sides)
        return self.facets(np.flatnonzero(np.bincount(labels)[labels] == 1))

    @property
    def cell_grid_indices(self) -> np.ndarray:
        """The grid indices of the cells in the frame: [axis, cell]."""
        assert self.frame
        return self.frame.node_grid_indices(self.points[self.cells[:, 0]])

    @property
    def cell_numbers(self) -> np.ndarray:
        """The number of the cell at each grid index of the frame, or -1."""
        assert self.frame
        numbers = np.full(self.frame.grid.cells, -1, dtype=np.int32)
        numbers[*self.cell_grid_indices] = np.arange(len(self.cells))
        return numbers

    @cached_property
    def nearest_cells(self) -> np.ndarray:
        """The number of the cell that is nearest to each grid index of the frame."""
        numbers = self.cell_numbers
        return np.asarray(numbers[*ndimage.distance_transform_edt(numbers < 0, None, False, True)])

    def cells_nearest(self, points: np.ndarray) -> np.ndarray:
        assert self.frame
        return np.asarray(self.nearest_cells[*self.frame.cell_grid_indices(points)])

    def facets(self, numbers: np.ndarray) -> Boundary:
        """Facets are numbered cell by cell, so one between two cells has two numbers."""
        cells, sides = np.divmod(numbers, len(self.shape.facets))
        corners = np.array(self.shape.facets)[sides]
        return Boundary(cells, sides, self.cells[cells[:, None], corners])

    def inner_facets(self) -> np.ndarray:
        """The two numbers of each facet between two cells."""
        return equal_rows(self.sides)

    def neighbours(self) -> np.ndarray:
        """The pairs of cells that share a facet."""
        return np.asarray(self.inner_facets() // len(self.shape.facets))

    def simplices(self) -> tuple[np.ndarray, np.ndarray]:
        """The cells as triangles or tetrahedra of positive volume, and the cell of each."""
        rows, parents = split(self.shape.meshio_name, self.cells[:, self.shape.meshio_order])
        if self.is_shell:
            return rows, parents
        if self.shape == QUADRILATERAL:
            rows, parents = self._unfolded(rows, parents)
        inverted = signed_volumes(self.points, rows) < 0
        rows[inverted, :2] = rows[inverted, 1::-1]
        return rows, parents

    def as_simplices(self) -> "Mesh":
        return simplex_mesh(self.points, self.simplices()[0])

    def nodes_of(self, cells: np.ndarray) -> np.ndarray:
        return mask_of(self.cells[cells], len(self.points))

    def cells_at(self, nodes: np.ndarray) -> np.ndarray:
        return np.asarray(nodes[self.cells].any(axis=1))

    def grown(self, cells: np.ndarray, layers: int = 1) -> np.ndarray:
        """The given cells, with that many layers of their neighbours by a node."""
        for _ in range(layers):
            cells = self.cells_at(self.nodes_of(cells))
        return cells

    @cached_property
    def fingerprint(self) -> str:
        """A hash of the cells and points, without the last digits, which depend on the machine."""
        rounded = np.rint((self.points - self.points.min(axis=0)) / self.extent.max() * 999_983)
        digest = hashlib.sha256()
        for part in (self.cells, rounded):
            for first in range(0, len(part), _ROWS_AT_ONCE):
                digest.update(part[first : first + _ROWS_AT_ONCE].astype("<i8").tobytes())
        return digest.hexdigest()

    def outward_normals(self, facets: np.ndarray) -> np.ndarray:
        """Unit normals of those boundary facets."""
        corners = self.points[self.boundary.nodes[facets]]
        normals = area_vectors(self.points, self.boundary.nodes[facets])
        centres = self.points[self.cells[self.boundary.cells[facets]]].mean(axis=1)
        outward = corners.mean(axis=1) - centres
        sign = np.sign(np.einsum("ij,ij->i", normals, outward))
        return np.asarray(normals * (sign / np.linalg.norm(normals, axis=1))[:, None])

    def edge_normals(self) -> np.ndarray:
        """Unit vectors on a shell's boundary that lie in its cells, and point out of them."""
        ends = self.points[self.boundary.nodes]
        along, outward = ends[:, 1] - ends[:, 0], ends[:, 0] - self.midpoints[self.boundary.cells]
        outward -= along * (np.vecdot(outward, along) / np.vecdot(along, along))[:, None]
        return np.asarray(outward / np.linalg.norm(outward, axis=1, keepdims=True))

    def outward_facets(self) -> np.ndarray:
        """The boundary of positive simplices, anticlockwise from outside or with material left."""
        facets = self.boundary.nodes.copy()
        # The facet opposite every other corner runs the wrong way.
        reversed_ = self.boundary.sides % 2 == 1
        facets[reversed_, :2] = facets[reversed_, 1::-1]
        return facets

    def pieces(self) -> np.ndarray:
        """For each cell, the number of its piece. Only a shared facet joins two cells."""
        if self.frame:
            return np.asarray(ndimage.label(self.cell_numbers >= 0)[0][*self.cell_grid_indices] - 1)
        pairs, count = self.neighbours(), len(self.cells)
        graph = coo_array((np.ones(len(pairs), dtype=bool), pairs.T), shape=(count, count))
        return np.asarray(connected_components(graph, directed=False)[1])

    @property
    def density_shape(self) -> tuple[int, ...]:
        """Users index a cell array [ix, iy(, iz)] on a box, and by cell on any other mesh."""
        return self.grid.cells if self.grid else self.box_cells or (len(self.cells),)

    def describe_extent(self) -> str:
        return describe_box(self.points)

    def _unfolded(self, halves: np.ndarray, parents: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A quadrilateral with a straight or reflex corner has to be split through that corner."""
        areas = signed_volumes(self.points, halves)
        whole = np.bincount(parents, areas)[parents]
        folded = np.unique(parents[areas / whole < 0.02])
        rings = self.cells[folded][:, self.shape.meshio_order]
        turns = rings.argmin(axis=1)[:, None] + np.arange(1, 5)
        rings, sound = np.take_along_axis(rings, turns % 4, axis=1), ~np.isin(parents, folded)
        halves = np.vstack([halves[sound], rings[:, [0, 1, 2]], rings[:, [0, 2, 3]]])
        return halves, np.concatenate([parents[sound], folded, folded])

    def _outer_sides(self) -> np.ndarray:
        """[cell, side]: whether no cell lies beyond that facet."""
        is_absent = np.pad(self.cell_numbers < 0, 1, constant_values=True)
        indices, sides = self.cell_grid_indices + 1, []
        for corners in self.shape.facets:
            ends = np.array(corners)[:, None] >> np.arange(self.dimension) & 1
            outward = (2 * ends.mean(axis=0) - 1).astype(np.int32)
            sides.append(is_absent[*(indices + outward[:, None])])
        return np.column_stack(sides)


def any_of(masks: Iterable[np.ndarray], length: int) -> np.ndarray:
    """The union of masks of that length, of which there may be none."""
    return np.asarray(np.logical_or.reduce([np.zeros(length, dtype=bool), *masks]))


def as_triangles(facets: np.ndarray) -> np.ndarray:
    """Halves quadrilateral facets, and leaves any others as they are."""
    return np.vstack([facets[:, :3], facets[:, 1:]]) if facets.shape[1] == 4 else facets


def simplex_mesh(points: np.ndarray, cells: np.ndarray) -> Mesh:
    return Mesh(TRIANGLE if cells.shape[1] == 3 else TETRAHEDRON, points, cells)
