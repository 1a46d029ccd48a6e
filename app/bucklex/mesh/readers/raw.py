"""What a reader is asked for, and its answer: a mesh of any node numbers and any elements."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bucklex.jsonlike import Json
from bucklex.mesh.geometry.arrays import positions
from bucklex.mesh.geometry.node_values import NodeValues, Tie, concatenated
from bucklex.mesh.geometry.shapes import corner_lists
from bucklex.mesh.size import MemoryBudget


class Kind(NamedTuple):
    """A kind of element. Its nodes are its corners, and then any on its edges, as in VTK."""

    dimension: int
    corners: int
    edges: list[list[int]]


KINDS = {  # By meshio's names.
    "vertex": Kind(0, 1, []),
    "line": Kind(1, 2, corner_lists("01")),
    "triangle": Kind(2, 3, corner_lists("01 12 20")),
    "quad": Kind(2, 4, corner_lists("01 12 23 30")),
    "tetra": Kind(3, 4, corner_lists("01 12 20 03 13 23")),
    "pyramid": Kind(3, 5, corner_lists("01 12 23 30 04 14 24 34")),
    "wedge": Kind(3, 6, corner_lists("01 12 20 34 45 53 03 14 25")),
    "hexahedron": Kind(3, 8, corner_lists("01 12 23 30 45 56 67 74 04 15 26 37")),
}
FACET_KINDS = {2: "line", 3: "triangle", 4: "quad"}  # By the number of corners.

type Elements = dict[str, np.ndarray]  # By kind, the rows of their corners' node numbers.


class Unreadable(Exception):
    """The refusal of a file, with its cause and its remedy. The file's name is added later."""


class Request(NamedTuple):
    """A file to read. The other fields say how to mesh it, if it is a geometry."""

    path: Path
    budget: MemoryBudget | None = None
    cell_size: float | None = None
    unit: str | None = None
    widest_gap: float | None = None
    for_voxels: bool = False  # The mesh only has to have the shape, and is never solved.
    as_shell: bool = False
    surface_only: bool = False  # It is only to be looked at.
    has_thickness: bool = False  # The case gives one, so faces that enclose a volume stay sheets.
    # The cells' size for a volume and an extent. A reader that knows those saves a second reading.
    choose_size: Callable[[float, np.ndarray], float | None] | None = None


@dataclass
class RawGroup:
    """A group of elements. `label` tells it from namesakes, as "curve 1" from "surface 1"."""

    label: str
    name: str | None = None
    number: int | None = None
    elements: Elements = field(default_factory=dict)
    thickness: float | None = None  # Of a shell's section.
    weights: NodeValues | None = None  # See `mesh.Group`.


@dataclass
class RawMesh:
    """A mesh as its file gives it. `mesh.Mesh` and `mesh.Stated` explain its other fields."""

    node_numbers: np.ndarray
    points: np.ndarray
    elements: Elements = field(default_factory=dict)
    groups: list[RawGroup] = field(default_factory=list)
    second_order: bool = False
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)  # The worker has no log.
    doubts: list[str] = field(default_factory=list)  # Whole sentences, of what was left out.
    unit: str | None = None  # Of its lengths, if the file has one.
    has_shells: bool = False  # The file says so. Any surface that is not flat is one too.
    midsides: NodeValues | None = None  # Their coordinates.
    ties: list[Tie] = field(default_factory=list)
    equations: NodeValues | None = None
    element: str | None = None
    plane: str | None = None
    tables: Json = field(default_factory=dict)
    refusal: str | None = None
    cell_size: float | None = None

    def add_midsides(self, kind: str, rows: np.ndarray, points: np.ndarray) -> None:
        """Adds the mid-side nodes of elements: their coordinates [row, edge, axis]."""
        ends = rows[:, KINDS[kind].edges].reshape(-1, 2)
        added = NodeValues(ends, points.reshape(len(ends), -1))
        self.midsides = concatenated([self.midsides, added])

    def measure_in(self, length: float) -> None:
        """Makes that length the unit of the coordinates."""
        self.points = self.points / length
        if self.midsides is not None:
            self.midsides = self.midsides._replace(values=self.midsides.values / length)

    def points_of(self, numbers: np.ndarray) -> np.ndarray:
        return np.asarray(self.points[positions(numbers, self.node_numbers)])


def add_elements(elements: Elements, kind: str, rows: np.ndarray) -> None:
    """Adds the corners of those rows of node numbers."""
    corners = np.asarray(rows, dtype=np.int64)[:, : KINDS[kind].corners]
    elements[kind] = np.vstack([elements[kind], corners]) if kind in elements else corners


def by_kind(members: Iterable[tuple[str, Sequence[int]]]) -> Elements:
    """Collects single elements, each a kind and its corners."""
    rows = defaultdict(list)
    for kind, corners in members:
        rows[kind].append(corners)
    return {kind: np.array(of_kind, dtype=np.int64) for kind, of_kind in rows.items()}


def of_dimension(elements: Elements, dimension: int) -> Elements:
    return {kind: rows for kind, rows in elements.items() if KINDS[kind].dimension == dimension}


def nodes_of(elements: Elements) -> np.ndarray:
    """The sorted numbers of the elements' corners."""
    return np.unique(np.concatenate([np.zeros(0, np.int64), *elements.values()], axis=None))


def entity_label(dimension: int, number: int) -> str:
    return f"{('point', 'curve', 'surface', 'volume')[dimension]} {number}"
