"""A deck's nodes, elements, sets and surfaces, with every instance of a part in its place."""

import logging
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from bucklex.mesh.geometry.node_values import NodeValues
from bucklex.mesh.readers.deck.cards import Card, number
from bucklex.mesh.readers.deck.elements import Element, Member, by_kind, kind_of
from bucklex.mesh.readers.raw import EDGES, KINDS, RawGroup, Unreadable
from bucklex.runtime.doubts import doubt

log = logging.getLogger(__name__)

_NUMBERS_IN_A_SCOPE = 10**10
_GENERATORS = {"NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "SYSTEM"}


@dataclass
class Scope:
    """An instance, or the deck outside them all. Each has its own numbers and names."""

    name: str
    offset: int  # Added to its numbers.
    placement: list[list[float]] = field(default_factory=list)
    sets: dict[str, dict[str, list[int]]] = field(default_factory=lambda: defaultdict(dict))
    surfaces: dict[str, list[Member]] = field(default_factory=dict)
    spelling: dict[str, str] = field(default_factory=dict)

    def key(self, name: str) -> str:
        """Names are blind to letter case."""
        self.spelling.setdefault(name.upper(), name)
        return name.upper()

    def placed(self, points: np.ndarray) -> np.ndarray:
        """A line of three numbers moves them. One of seven turns them about an axis."""
        for line in self.placement:
            if len(line) < 7:
                points = points + np.pad(line[:3], (0, 3 - len(line[:3])))
            elif line[6]:
                start, axis = np.array(line[:3]), np.subtract(line[3:6], line[:3])
                turn = Rotation.from_rotvec(axis / np.linalg.norm(axis) * line[6], degrees=True)
                points = start + turn.apply(points - start)
        return points


class Statement(NamedTuple):
    """A card, with the scope in which its names and numbers hold."""

    card: Card
    scope: Scope


class Assembly:
    """Numbers have their scope's offset. `others` are the cards that do not make the mesh."""

    def __init__(self, cards: list[Card]) -> None:
        self.nodes: dict[int, list[float]] = {}
        self.elements: dict[int, Element] = {}
        self.others: list[Statement] = []
        self._instances: dict[str, Scope] = {}
        count = sum(card.keyword == "INSTANCE" for card in cards)
        self._outside = Scope("", count * _NUMBERS_IN_A_SCOPE)
        for card, scope in self._in_scopes(cards, has_instances=count > 0):
            with card.being_read():
                self._read(card, scope)

    @cached_property
    def middles(self) -> dict[int, tuple[int, int]]:
        """The two corners beside each mid-side node."""
        return {
            middle: (nodes[first], nodes[second])
            for _, kind, nodes in self.elements.values()
            if kind != "line"
            for middle, (first, second) in zip(nodes[KINDS[kind][1] :], EDGES[kind], strict=False)
        }

    @cached_property
    def dimension(self) -> int:
        """That of its cells."""
        return max((element.dimension for element in self.elements.values()), default=0)

    @cached_property
    def cells(self) -> dict[int, Element]:
        return {n: own for n, own in self.elements.items() if own.dimension == self.dimension}

    @cached_property
    def nodes_in_cells(self) -> set[int]:
        return {node for cell in self.cells.values() for node in cell.nodes}

    def ends_of(self, nodes: Iterable[int]) -> np.ndarray:
        """As `NodeValues` names them."""
        return np.array([self.middles.get(n, (n, n)) for n in nodes], np.int64).reshape(-1, 2)

    def members(self, kind: str, entry: str, scope: Scope) -> list[int]:
        """The nodes (NSET) or elements (ELSET) that a number or the name of a set stands for."""
        known = self.nodes if kind == "NSET" else self.elements
        for own, name in self._meanings(entry, scope):
            if name.isdecimal() and own.offset + int(name) in known:
                return [own.offset + int(name)]
            if name in own.sets[kind]:
                return own.sets[kind][name]
        return [own.offset + int(name)] if name.isdecimal() else own.sets[kind][name]

    def surface(self, entry: str, scope: Scope) -> list[Member]:
        for own, name in self._meanings(entry, scope):
            if name in own.surfaces:
                return own.surfaces[name]
        raise KeyError(entry)

    def has_surface(self, entry: str, scope: Scope) -> bool:
        return any(name in own.surfaces for own, name in self._meanings(entry, scope))

    def nodes_on(self, faces: list[Member]) -> list[int]:
        corners = {node for _, nodes in faces for node in nodes}
        middles = (n for n, ends in self.middles.items() if corners.issuperset(ends))
        return sorted(corners.union(middles))

    def node_group(self, label: str, name: str, weights: Mapping[int, float]) -> RawGroup:
        """It keeps the weights if they differ, or if its corners do not tell its mid-side nodes."""
        ends = self.ends_of(weights)
        corners = {node for node in weights if node not in self.middles}
        group = RawGroup(label, name, None, by_kind(("vertex", [n]) for n in np.unique(ends)))
        if len(set(weights.values())) > 1 or not corners.issuperset(ends.ravel().tolist()):
            group.shares = NodeValues(ends, np.array(list(weights.values()), dtype=float))
        return group

    def titled(self, kind: str) -> Iterator[tuple[str, Scope, str]]:
        """The sets or surfaces of a kind. Each has its instance's name too, if it needs to."""

        def keys(scope: Scope) -> Iterable[str]:
            return scope.surfaces if kind == "SURFACE" else scope.sets[kind]

        for scope in (*self._instances.values(), self._outside):
            for key in keys(scope):
                is_shared = len(self._instances) > 1 or key in keys(self._outside)
                prefix = f"{scope.name}." * (is_shared and scope is not self._outside)
                yield prefix + scope.spelling[key], scope, key

    def _meanings(self, entry: str, scope: Scope) -> Iterator[tuple[Scope, str]]:
        name = entry.upper().replace('"', "")
        yield scope, name
        for prefix, instance in self._instances.items():
            if name.startswith(f"{prefix}."):
                yield instance, name.removeprefix(f"{prefix}.")
            elif len(self._instances) == 1:
                yield instance, name

    def _in_scopes(self, cards: list[Card], has_instances: bool) -> Iterator[Statement]:
        parts: dict[str, list[Card]] = {}
        part: list[Card] | None = None
        scope = self._outside
        for card in cards:
            if card.keyword == "PART" and has_instances:
                part = parts.setdefault(card.options.get("NAME", "").upper(), [])
            elif card.keyword in ("END PART", "END INSTANCE"):
                part, scope = None, self._outside
            elif part is not None:
                part.append(card)
            elif card.keyword == "INSTANCE":
                with card.being_read():
                    placement = [list(map(number, line)) for line in card.lines]
                    offset = len(self._instances) * _NUMBERS_IN_A_SCOPE
                    scope = Scope(card.options["NAME"], offset, placement)
                    own = parts[card.options["PART"].upper()] if parts else []
                self._instances[scope.name.upper()] = scope
                yield from (Statement(of_part, scope) for of_part in own)
            elif card.keyword not in ("PART", "ASSEMBLY", "END ASSEMBLY"):
                yield Statement(card, scope)

    def _read(self, card: Card, scope: Scope) -> None:
        if card.keyword in _GENERATORS and (card.lines or card.keyword != "SYSTEM"):
            raise Unreadable(f"{card} is not supported. Export a mesh that lists every node")
        if card.keyword == "NODE":
            self._read_nodes(card, scope)
        elif card.keyword == "ELEMENT":
            self._read_elements(card, scope)
        elif card.keyword in ("NSET", "ELSET"):
            self._read_set(card, scope)
        elif card.keyword == "SURFACE":
            self._read_surface(card, scope)
        elif card.keyword != "SYSTEM":
            self.others.append(Statement(card, scope))

    def _add_to_set(self, card: Card, kind: str, scope: Scope, numbers: Iterable[int]) -> None:
        if kind in card.options:
            scope.sets[kind].setdefault(scope.key(card.options[kind]), []).extend(numbers)

    def _read_nodes(self, card: Card, scope: Scope) -> None:
        if card.options.get("SYSTEM", "R").upper() != "R":
            raise Unreadable(f"SYSTEM= at {card.place} is not supported. Export x, y and z")
        numbers = [scope.offset + int(line[0]) for line in card.lines]
        points = np.array([[*map(number, line[1:4]), 0, 0, 0][:3] for line in card.lines], float)
        nodes = dict(zip(numbers, scope.placed(points.reshape(-1, 3)).tolist(), strict=True))
        if any(self.nodes.get(node, point) != point for node, point in nodes.items()):
            raise _taken(card)
        self.nodes |= nodes
        self._add_to_set(card, "NSET", scope, nodes)

    def _read_elements(self, card: Card, scope: Scope) -> None:
        name = card.options["TYPE"].upper()
        if not (found := kind_of(name)):
            doubt("The mesh's %s elements are not supported, and are left out.", name)
            self._add_to_set(card, "ELSET", scope, ())
            return
        kind, count = found
        entries = [scope.offset + int(entry) for line in card.lines for entry in line]
        rows = np.array(entries, dtype=np.int64).reshape(-1, count + 1).tolist()
        for own, *nodes in rows:
            element = Element(name, kind, nodes)
            if self.elements.setdefault(own, element).member != element.member:
                raise _taken(card)
        self._add_to_set(card, "ELSET", scope, (row[0] for row in rows))

    def _read_set(self, card: Card, scope: Scope) -> None:
        kind, numbers = card.keyword, list[int]()
        source = scope
        if "INSTANCE" in card.options:
            source = self._instances[card.options["INSTANCE"].upper()]
        for line in card.lines:
            entries: Iterable[object] = filter(None, line)
            if "GENERATE" in card.options:
                first, last, step = map(int, [*line, "1"][:3])
                entries = span = range(first, last + 1, step)
                if len(span) >= 10**6:
                    known = self.nodes if kind == "NSET" else self.elements
                    own = {n % _NUMBERS_IN_A_SCOPE for n in known}
                    entries = sorted(n for n in own if n in span)
            numbers += [n for entry in entries for n in self.members(kind, str(entry), source)]
        if kind == "NSET" and "ELSET" in card.options:
            elements = self.members("ELSET", card.options["ELSET"], source)
            numbers += [node for element in elements for node in self.elements[element].nodes]
        self._add_to_set(card, kind, scope, numbers)

    def _read_surface(self, card: Card, scope: Scope) -> None:
        faces = scope.surfaces.setdefault(scope.key(card.options["NAME"]), [])
        kind = card.options.get("TYPE", "ELEMENT").upper()
        for line in card.lines:
            side = line[1].upper() if len(line) > 1 else ""
            if card.options.get("COMBINE", "").upper() == "UNION":
                faces += [face for name in line for face in self.surface(name, scope)]
            elif "COMBINE" in card.options or kind not in ("ELEMENT", "NODE", "N", "E"):
                log.warning("The %s is of a kind that is not supported, and is empty.", card)
                return
            elif kind.startswith("N"):
                faces += [("vertex", [node]) for node in self.members("NSET", line[0], scope)]
            else:
                numbers = self.members("ELSET", line[0], scope)
                elements = [self.elements[n] for n in numbers if n in self.elements]
                if re.fullmatch(r"[SE]\d|SPOS|SNEG", side):
                    faces += [element.face(side) for element in elements]
                else:
                    faces += self._free_faces([own for own in elements if own.dimension > 1])

    def _free_faces(self, elements: list[Element]) -> list[Member]:
        """What a surface holds that names no face."""
        if any(element.is_shell for element in elements):
            return [element.member for element in elements]
        cells = (own for own in self.elements.values() if own.dimension > 1 and not own.is_shell)
        uses = Counter(frozenset(nodes) for cell in cells for _, nodes in cell.faces)
        return [face for own in elements for face in own.faces if uses[frozenset(face[1])] == 1]


def _taken(card: Card) -> Unreadable:
    return Unreadable(
        f"the *{card.keyword} card at {card.place} uses numbers that are taken. Give each part an "
        "*INSTANCE, or write the file flat, without parts and assemblies"
    )
