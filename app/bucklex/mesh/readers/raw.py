"""A mesh as a file gives it: any node numbers, any mix of elements."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from bucklex.case.tables.values import in_any_letter_case
from bucklex.jsonlike import Json
from bucklex.mesh.geometry.node_values import NodeValues, Tie, concatenated

FORMAT = 1

# Kind of element, as meshio names it: its dimension and its number of corners, which come first.
KINDS = {
    "vertex": (0, 1),
    "line": (1, 2),
    "triangle": (2, 3),
    "quad": (2, 4),
    "tetra": (3, 4),
    "pyramid": (3, 5),
    "wedge": (3, 6),
    "hexahedron": (3, 8),
}
# The corners of each edge, in the order of the mid-side nodes of Abaqus and of VTK.
EDGES = {
    kind: [(int(edge[0]), int(edge[1])) for edge in edges.split()]
    for kind, edges in {
        "vertex": "",
        "line": "01",
        "triangle": "01 12 20",
        "quad": "01 12 23 30",
        "tetra": "01 12 20 03 13 23",
        "pyramid": "01 12 23 30 04 14 24 34",
        "wedge": "01 12 20 34 45 53 03 14 25",
        "hexahedron": "01 12 23 30 45 56 67 74 04 15 26 37",
    }.items()
}
_IN_THE_HEADER = ("second_order", "notes", "warnings", "unit", "has_shells", "element", "doubts")

# Kind to rows of corner node numbers.
type Elements = dict[str, np.ndarray]


class Unreadable(Exception):
    """The cause and the remedy. The file's name is added later."""


@dataclass
class RawGroup:
    """`label` tells it from others of the same name or number, as "curve 1" from "surface 1"."""

    label: str
    name: str | None = None
    number: int | None = None
    elements: Elements = field(default_factory=dict)
    thickness: float | None = None  # Of a shell's section.
    shares: NodeValues | None = None  # See `mesh.Group`.


@dataclass
class RawMesh:
    """`mesh.Mesh` and `mesh.Stated` document most of it."""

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
    midsides: NodeValues | None = None
    ties: list[Tie] = field(default_factory=list)
    equations: NodeValues | None = None
    element: str | None = None
    plane: str | None = None
    tables: Json = field(default_factory=dict)
    omissions: list[str] = field(default_factory=list)
    _order: np.ndarray | None = None  # That of the node numbers.

    def add_midsides(self, kind: str, rows: np.ndarray, places: np.ndarray) -> None:
        """`places` are [row, edge, axis], in the order of `EDGES`."""
        own = NodeValues(rows[:, EDGES[kind]].reshape(-1, 2), places.reshape(-1, places.shape[-1]))
        self.midsides = concatenated([self.midsides, own])

    def save(self, path: Path) -> None:
        header = {name: getattr(self, name) for name in _IN_THE_HEADER} | {
            "format": FORMAT,
            "groups": [[group.label, group.name, group.number] for group in self.groups],
            "thicknesses": [group.thickness for group in self.groups],
            "ties": self.ties,
        }
        arrays = {
            f"{owner}/{kind}": rows
            for owner, part in enumerate([self.elements, *(g.elements for g in self.groups)])
            for kind, rows in part.items()
        }
        at_nodes = {f"shares {n}": group.shares for n, group in enumerate(self.groups)}
        for name, own in (
            at_nodes | {"midsides": self.midsides, "equations": self.equations}
        ).items():
            if own is not None:
                arrays |= {f"{name} ends": own.ends, f"{name} values": own.values}
        arrays |= {"node_numbers": self.node_numbers, "points": self.points}
        np.savez(path, header=np.array(json.dumps(header)), allow_pickle=False, **arrays)

    @classmethod
    def load(cls, path: Path) -> "RawMesh":
        with np.load(path, allow_pickle=False) as archive:
            arrays = dict(archive)
        header = json.loads(arrays.pop("header").item())
        if header["format"] > FORMAT:
            raise Unreadable("it was written by a later bucklex. Upgrade to read it")

        def at_nodes(name: str) -> NodeValues | None:
            parts = [arrays.pop(f"{name} {part}", None) for part in NodeValues._fields]
            return None if parts[0] is None else NodeValues._make(parts)

        groups = [RawGroup(*entry) for entry in header["groups"]]
        for index, thickness in enumerate(header.get("thicknesses", ())):
            groups[index].thickness, groups[index].shares = thickness, at_nodes(f"shares {index}")
        stated = {name: header[name] for name in _IN_THE_HEADER if name in header}
        mesh = cls(arrays.pop("node_numbers"), arrays.pop("points"), {}, groups, **stated)
        mesh.midsides, mesh.equations = at_nodes("midsides"), at_nodes("equations")
        mesh.ties = [Tie(*tie) for tie in header.get("ties", ())]
        parts = [mesh.elements, *(group.elements for group in groups)]
        for key, rows in arrays.items():
            owner, kind = key.split("/")
            parts[int(owner)][kind] = rows
        return mesh

    def measure_in(self, length: float) -> None:
        """Makes that the unit of its coordinates."""
        self.points = self.points / length
        if self.midsides is not None:
            self.midsides = self.midsides._replace(values=self.midsides.values / length)

    def points_of(self, numbers: np.ndarray) -> np.ndarray:
        if self._order is None or len(self._order) != len(self.node_numbers):
            self._order = np.argsort(self.node_numbers, kind="stable")
        places = np.searchsorted(self.node_numbers, numbers, sorter=self._order)
        return np.asarray(self.points[self._order[places.clip(max=len(self._order) - 1)]])


def add_elements(elements: Elements, kind: str, rows: np.ndarray) -> None:
    """Keeps the corners only."""
    corners = np.asarray(rows, dtype=np.int64)[:, : KINDS[kind][1]]
    elements[kind] = np.vstack([elements[kind], corners]) if kind in elements else corners


def entity_label(dimension: int, number: int) -> str:
    return f"{('point', 'curve', 'surface', 'volume')[dimension]} {number}"


def included_file(name: str, folders: Iterable[Path]) -> Path | None:
    """From the first folder that has it. A file from Windows may name it in any letter case."""
    found = (in_any_letter_case(folder / name.replace("\\", "/")) for folder in folders)
    return next((path for path in found if path.is_file()), None)
