"""A mesh as a file gives it: any node numbers, any mix of elements."""

import json
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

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
    thickness: float | None = None  # Of a deck's shell section.


@dataclass
class RawMesh:
    node_numbers: np.ndarray
    points: np.ndarray
    elements: Elements = field(default_factory=dict)
    groups: list[RawGroup] = field(default_factory=list)
    second_order: bool = False
    notes: list[str] = field(default_factory=list)
    unit: str | None = None  # Of its lengths, if the file has one.
    has_shells: bool = False  # The file says so. Any surface that is not flat is one too.

    def save(self, path: Path) -> None:
        header = {
            "format": FORMAT,
            "groups": [[group.label, group.name, group.number] for group in self.groups],
            "thicknesses": [group.thickness for group in self.groups],
            "second_order": self.second_order,
            "notes": self.notes,
            "unit": self.unit,
        }
        arrays = {
            f"{owner}/{kind}": rows
            for owner, part in enumerate([self.elements, *(g.elements for g in self.groups)])
            for kind, rows in part.items()
        }
        arrays |= {"node_numbers": self.node_numbers, "points": self.points}
        np.savez(path, header=np.array(json.dumps(header)), allow_pickle=False, **arrays)

    @classmethod
    def load(cls, path: Path) -> "RawMesh":
        with np.load(path, allow_pickle=False) as archive:
            arrays = dict(archive)
        header = json.loads(arrays.pop("header").item())
        if header["format"] > FORMAT:
            raise Unreadable("it was written by a later bucklex. Upgrade to read it")
        groups = [RawGroup(*entry) for entry in header["groups"]]
        for group, thickness in zip(groups, header.get("thicknesses", ()), strict=False):
            group.thickness = thickness
        mesh = cls(arrays.pop("node_numbers"), arrays.pop("points"), {}, groups)
        mesh.second_order, mesh.notes = header["second_order"], header["notes"]
        mesh.unit = header.get("unit")
        parts = [mesh.elements, *(group.elements for group in groups)]
        for key, rows in arrays.items():
            owner, kind = key.split("/")
            parts[int(owner)][kind] = rows
        return mesh


def add_elements(elements: Elements, kind: str, rows: np.ndarray) -> None:
    """Keeps the corners only."""
    corners = np.asarray(rows, dtype=np.int64)[:, : KINDS[kind][1]]
    elements[kind] = np.vstack([elements[kind], corners]) if kind in elements else corners


def entity_label(dimension: int, number: int) -> str:
    return f"{('point', 'curve', 'surface', 'volume')[dimension]} {number}"
