"""Abaqus and CalculiX .inp files: nodes, elements, sets and surfaces.

meshio's reader is not used: it drops all but the last *NODE block or definition of a set, and
misplaces the sets of mixed meshes, without a word.
"""

import logging
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from bucklex.case.text import decode
from bucklex.model.files.raw import KINDS, Elements, RawGroup, RawMesh, Unreadable, add_elements

log = logging.getLogger(__name__)

_PLANE_KINDS = {3: "triangle", 6: "triangle", 4: "quad", 8: "quad", 9: "quad"}
_SOLID_KINDS = {4: "tetra", 10: "tetra", 5: "pyramid", 6: "wedge", 15: "wedge"}
_SOLID_KINDS |= dict.fromkeys((8, 20, 27), "hexahedron")
# The corners of the faces S1, S2, ...
_FACES = {
    "triangle": ("01", "12", "20"),
    "quad": ("01", "12", "23", "30"),
    "tetra": ("012", "031", "132", "230"),
    "pyramid": ("0123", "041", "142", "243", "340"),
    "wedge": ("012", "354", "0341", "1452", "2530"),
    "hexahedron": ("0123", "4765", "0451", "1562", "2673", "3740"),
}
_MOVE_NODES = {"NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "SYSTEM"}
_STRUCTURE = {"HEADING", "PART", "END PART", "ASSEMBLY", "END ASSEMBLY"}

type _Lines = list[list[str]]


@dataclass
class _Card:
    keyword: str
    options: dict[str, str]
    place: str
    lines: _Lines = field(default_factory=list)


def read_abaqus(path: Path) -> RawMesh:
    deck = _Deck()
    for card in _cards(path):
        try:
            deck.read(card)
        except (ValueError, KeyError, IndexError) as error:
            raise Unreadable(
                f"the *{card.keyword} card at {card.place} has a missing or bad entry ({error}). "
                "Correct it, or export the mesh again"
            ) from None
    return deck.mesh()


def _lines(path: Path, depth: int = 0) -> Iterator[tuple[str, str]]:
    """Each line with its place. An included file stands in for its *INCLUDE."""
    for number, line in enumerate(decode(path.read_bytes(), path).split("\n"), start=1):
        line = line.strip()
        if include := re.match(r"\*\s*include\s*,.*input\s*=\s*(.+)", line, re.IGNORECASE):
            target = path.parent / include[1].strip('" ').replace("\\", "/")
            if not target.is_file() or depth > 10:
                raise Unreadable(f"line {number} includes {target}, which cannot be read. Add it")
            yield from _lines(target, depth + 1)
        elif line and not line.startswith("**"):
            yield line, f"line {number}" + (f" of {path.name}" if depth else "")


def _cards(path: Path) -> list[_Card]:
    cards: list[_Card] = []
    for line, place in _lines(path):
        entries = [entry.strip(' \t"') for entry in line.rstrip(", \t").split(",")]
        if line.startswith("*"):
            pairs = (entry.partition("=") for entry in entries[1:])
            options = {key.strip().upper(): value.strip(' "') for key, _, value in pairs}
            cards.append(_Card(" ".join(entries[0][1:].upper().split()), options, place))
        elif cards:
            cards[-1].lines.append(entries)
    return cards


def _number(text: str) -> float:
    return float(text.upper().replace("D", "E") or 0)


class _Deck:
    def __init__(self) -> None:
        self._nodes: dict[int, list[float]] = {}
        self._elements: dict[int, tuple[str, list[int]]] = {}
        self._sets: dict[str, dict[str, list[int]]] = {"NSET": {}, "ELSET": {}}
        self._surfaces: dict[str, list[tuple[str, list[int]]]] = defaultdict(list)
        self._spelling: dict[str, str] = {}
        self._instances: list[str] = []
        self._in_assembly = False  # Outside any part or instance.
        self._part_sets: set[tuple[str, str]] = set()
        self._shells: set[int] = set()
        self._thicknesses: dict[str, float] = {}
        self._unused: dict[str, None] = {}
        self._second_order = False

    def read(self, card: _Card) -> None:
        if card.keyword in _MOVE_NODES and (card.lines or card.keyword != "SYSTEM"):
            raise Unreadable(
                f"*{card.keyword} at {card.place} is not supported. Export a flat mesh"
            )
        if "INPUT" in card.options and card.keyword in ("NODE", "ELEMENT"):
            raise Unreadable(f"INPUT= at {card.place} is not supported. Use *INCLUDE")
        if card.keyword == "NODE":
            self._read_nodes(card)
        elif card.keyword == "ELEMENT":
            self._read_elements(card)
        elif card.keyword in self._sets:
            self._read_set(card)
        elif card.keyword == "SURFACE":
            self._read_surface(card)
        elif card.keyword == "SHELL SECTION":
            self._read_section(card)
        elif card.keyword == "INSTANCE":
            self._instances.append(card.options["NAME"].upper())
            if len(self._instances) > 1 or any(_number(x) for line in card.lines for x in line):
                raise _assembly(f"the *INSTANCE at {card.place} is moved, or is not the only one")
            self._in_assembly = False
        elif card.keyword == "END INSTANCE":
            self._in_assembly = True
            self._part_sets = {(kind, key) for kind, sets in self._sets.items() for key in sets}
        elif card.keyword not in _STRUCTURE:
            self._unused[f"*{card.keyword}"] = None

    def mesh(self) -> RawMesh:
        points = np.array(list(self._nodes.values())).reshape(-1, 3)
        mesh = RawMesh(np.array(list(self._nodes)), points, _by_kind(self._elements.values()))
        mesh.second_order, mesh.has_shells = self._second_order, bool(self._shells)
        for key, nodes in self._sets["NSET"].items():
            mesh.groups.append(self._group("node set", key, [("vertex", [n]) for n in nodes]))
        for key, numbers in self._sets["ELSET"].items():
            if missing := set(numbers) - self._elements.keys():
                mesh.notes.append(f"the set {key} names {len(missing)} elements that were not read")
            members = [self._elements[number] for number in numbers if number not in missing]
            mesh.groups.append(self._group("element set", key, members))
            mesh.groups[-1].thickness = self._thicknesses.get(key)
        mesh.groups += [self._group("surface", key, faces) for key, faces in self._surfaces.items()]
        if self._unused:
            mesh.notes.append(f"these cards are not used: {', '.join(self._unused)}")
        return mesh

    def _group(self, kind: str, key: str, members: list[tuple[str, list[int]]]) -> RawGroup:
        name = self._spelling[key]
        return RawGroup(f"{kind} {name}", name, None, _by_kind(members))

    def _key(self, name: str) -> str:
        """Names are blind to letter case, and may start with the instance's."""
        key = name.upper()
        if self._instances and key not in self._spelling:
            key = key.removeprefix(f"{self._instances[0]}.")
        self._spelling.setdefault(key, name)
        return key

    def _add_to_set(self, card: _Card, kind: str, numbers: list[int]) -> None:
        if kind not in card.options:
            return
        key, sets = self._key(card.options[kind]), self._sets[kind]
        if (kind, key) in self._part_sets:  # The assembly's set of that name is another one.
            self._part_sets.remove((kind, key))
            full = f"{self._instances[0]}.{key}"
            sets[full], self._spelling[full] = sets.pop(key), full
        sets.setdefault(key, []).extend(numbers)

    def _members(self, kind: str, entry: str) -> list[int]:
        key = self._key(entry)
        return [int(key)] if key.isdecimal() else self._sets[kind][key]

    def _read_nodes(self, card: _Card) -> None:
        if card.options.get("SYSTEM", "R").upper() != "R":
            raise Unreadable(f"SYSTEM= at {card.place} is not supported. Export x, y and z")
        nodes = {int(line[0]): [*map(_number, line[1:4]), 0, 0, 0][:3] for line in card.lines}
        if self._in_assembly:  # Its reference points have their own numbering.
            nodes = {-number: x for number, x in nodes.items()}
        if any(self._nodes.get(number, x) != x for number, x in nodes.items()):
            raise _assembly(f"the *NODE card at {card.place} uses numbers that are taken")
        self._nodes |= nodes
        self._add_to_set(card, "NSET", list(nodes))

    def _read_elements(self, card: _Card) -> None:
        name = card.options["TYPE"].upper()
        if name.startswith(("CAX", "DCAX")):
            raise Unreadable(
                f"{name} elements are axisymmetric, which is not supported. Mesh in 3D"
            )
        if match := re.match(r"D?C3D(\d+)", name):
            kind, count = _SOLID_KINDS[int(match[1])], int(match[1])
        elif match := re.match(r"(?:CPS|CPE|DC2D|M3D|S)(\d)", name):
            kind, count = _PLANE_KINDS[int(match[1])], int(match[1])
        elif match := re.match(r"T[23]D([23])", name):
            kind, count = "line", int(match[1])
        else:
            log.warning("The mesh's %s elements are not supported, and are left out.", name)
            return
        rows = np.array([int(x) for line in card.lines for x in line]).reshape(-1, count + 1)
        self._second_order |= count > KINDS[kind][1]
        # A three-node line has its middle node in the middle.
        corners = rows[:, [1, -1]] if kind == "line" else rows[:, 1 : KINDS[kind][1] + 1]
        for number, nodes in zip(rows[:, 0].tolist(), corners.tolist(), strict=True):
            if self._elements.setdefault(number, (kind, nodes)) != (kind, nodes):
                raise _assembly(f"the *ELEMENT card at {card.place} uses numbers that are taken")
        if name.startswith("S"):
            self._shells.update(rows[:, 0].tolist())
        self._add_to_set(card, "ELSET", rows[:, 0].tolist())

    def _read_set(self, card: _Card) -> None:
        numbers: list[int] = []
        for line in card.lines:
            if "GENERATE" in card.options:
                first, last, step = map(int, [*line, "1"][:3])
                known = self._nodes if card.keyword == "NSET" else self._elements
                span = range(first, last + 1, step)
                numbers += span if len(span) < 10**6 else [n for n in known if n in span]
            else:
                numbers += [
                    n for entry in line if entry for n in self._members(card.keyword, entry)
                ]
        if card.keyword == "NSET" and "ELSET" in card.options:
            sources = self._members("ELSET", card.options["ELSET"])
            numbers += [node for number in sources for node in self._elements[number][1]]
        if self._in_assembly and card.keyword == "NSET" and "INSTANCE" not in card.options:
            own = {int(entry) for line in card.lines for entry in line if entry.isdecimal()}
            numbers = [-n if n in own and -n in self._nodes else n for n in numbers]
        self._add_to_set(card, card.keyword, numbers)

    def _read_section(self, card: _Card) -> None:
        """One that is no plain gauge about the middle surface gives none, so the case has to."""
        is_offset = card.options.get("OFFSET", "0").strip("+-0.")
        if is_offset or {"COMPOSITE", "NODAL THICKNESS"} & card.options.keys():
            log.warning(
                "The *SHELL SECTION at %s has an offset, layers or nodal thicknesses, which are "
                "not supported. It is left out.",
                card.place,
            )
        elif (thickness := _number(card.lines[0][0])) > 0:
            self._thicknesses[self._key(card.options["ELSET"])] = thickness

    def _read_surface(self, card: _Card) -> None:
        faces = self._surfaces[self._key(card.options["NAME"])]
        for line in card.lines:
            if card.options.get("TYPE", "").upper() == "NODE":
                faces += [("vertex", [node]) for node in self._members("NSET", line[0])]
            elif side := re.fullmatch(r"[SE](\d)", line[-1].upper() if len(line) > 1 else ""):
                for number in self._members("ELSET", line[0]):
                    faces.append(self._face(number, side[0]))
            else:
                self._unused[f"*SURFACE {card.options['NAME']}, as it names no element face"] = None

    def _face(self, element: int, side: str) -> tuple[str, list[int]]:
        kind, nodes = self._elements[element]
        # A shell's S1 and S2 are its two sides, and its edges follow.
        index = int(side[1]) - (3 if side[0] == "S" and element in self._shells else 1)
        if index < 0:
            return kind, nodes
        corners = [nodes[int(corner)] for corner in _FACES[kind][index]]
        return ("line", "triangle", "quad")[len(corners) - 2], corners


def _by_kind(members: Iterable[tuple[str, list[int]]]) -> Elements:
    rows = defaultdict(list)
    for kind, nodes in members:
        rows[kind].append(nodes)
    elements: Elements = {}
    for kind, of_kind in rows.items():
        add_elements(elements, kind, np.array(of_kind))
    return elements


def _assembly(cause: str) -> Unreadable:
    return Unreadable(f"{cause}. Write the file flat, without parts and assemblies")
