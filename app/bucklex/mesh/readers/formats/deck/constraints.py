"""What joins a deck's nodes: ties, equations, rigid bodies and couplings."""

from functools import partial
from typing import NamedTuple

import numpy as np

from bucklex.mesh.geometry.node_values import NodeValues
from bucklex.mesh.readers.formats.deck.assembly import Assembly, Scope
from bucklex.mesh.readers.formats.deck.cards import Card, number
from bucklex.mesh.readers.formats.deck.elements import Member
from bucklex.runtime.doubts import doubt

KEYWORDS = {"TIE", "EQUATION", "MPC", "RIGID BODY", "KINEMATIC COUPLING"}
KEYWORDS |= {"COUPLING", "KINEMATIC", "DISTRIBUTING"}

type _Equation = list[tuple[int, int, float]]  # A node, a direction from 0 and a coefficient.


class Coupling(NamedTuple):
    """Nodes that go with a reference node. In CalculiX, a second one stands for the rotation."""

    nodes: list[int]
    reference: int | None
    rotation: int | None
    is_rigid: bool


class _Unsupported(Exception):
    """The reason for which a card is left out."""


class Constraints:
    """The constraints of a deck. A tie is its secondary faces, its main faces and its reach."""

    def __init__(self, assembly: Assembly) -> None:
        self._assembly = assembly
        self.ties: list[tuple[list[Member], list[Member], float | None]] = []
        self.couplings: list[Coupling] = []
        self._equations: list[_Equation] = []
        successors = [card for card, _ in assembly.others[1:]] + [Card("", {}, "")]
        for (card, scope), following in zip(assembly.others, successors, strict=False):
            try:
                with card.being_read():
                    self._read(card, scope, following)
            except _Unsupported as reason:
                doubt(
                    "The deck's %s, which is not supported. It is left out, so the structure is "
                    "softer than the deck's.",
                    f"{card} {reason}",
                )

    @property
    def equations(self) -> NodeValues | None:
        """A row for each term: the number of its equation, its direction and its coefficient."""
        terms = [(n, *term) for n, equation in enumerate(self._equations) for term in equation]
        ends = self._assembly.ends_of(node for _, node, _, _ in terms)
        return NodeValues(ends, np.array(terms, float)[:, [0, 2, 3]]) if terms else None

    def _read(self, card: Card, scope: Scope, following: Card) -> None:
        assembly, options = self._assembly, card.options
        nodes = partial(assembly.nodes_named, scope=scope)

        def couple(coupled: list[int], is_rigid: bool = True) -> None:
            reference = nodes(options["REF NODE"])[0] if "REF NODE" in options else None
            rotation = nodes(options["ROT NODE"])[0] if "ROT NODE" in options else None
            self.couplings.append(Coupling(coupled, reference, rotation, is_rigid))

        if card.keyword == "TIE":
            if {"CYCLIC SYMMETRY", "MULTISTAGE"} & options.keys():
                raise _Unsupported("is a cyclic symmetry")
            reach = number(options.get("POSITION TOLERANCE", "")) or None
            for line in card.lines:
                secondary, main = (assembly.find("SURFACE", name, scope) for name in line[:2])
                self.ties.append((secondary.faces, main.faces, reach))
        elif card.keyword == "EQUATION":
            entries, equations = [entry for line in card.lines for entry in line][::-1], []
            while entries:
                terms = [[entries.pop() for _ in range(3)] for _ in range(int(entries.pop()))]
                equations += _expanded([(nodes(n), int(d) - 1, number(c)) for n, d, c in terms])
            self._add(equations)
        elif card.keyword == "MPC":
            equations = []
            for kind, *entries in card.lines:
                if kind.upper() not in ("TIE", "PIN"):
                    raise _Unsupported(f"is of the type {kind}")
                first, second = map(nodes, entries)
                for direction in range(3 if kind.upper() == "PIN" else 6):
                    equations += _expanded([(first, direction, 1.0), (second, direction, -1.0)])
            self._add(equations)
        elif card.keyword == "RIGID BODY":
            body = [n for key, name in options.items() if key.endswith("NSET") for n in nodes(name)]
            if "ELSET" in options:
                body += assembly.nodes_of_elements(options["ELSET"], scope)
            couple(body)
        elif card.keyword == "KINEMATIC COUPLING":
            for line in (line for line in card.lines if len(line) > 1):
                self._require_all_directions([line[1:]])
            couple([n for line in card.lines for n in nodes(line[0])])
        elif card.keyword == "COUPLING":
            if following.keyword not in ("KINEMATIC", "DISTRIBUTING"):
                raise ValueError("no *KINEMATIC or *DISTRIBUTING follows")
            if (is_rigid := following.keyword == "KINEMATIC") and following.lines:
                self._require_all_directions(following.lines)
            faces = assembly.find("SURFACE", options["SURFACE"], scope).faces
            couple(assembly.nodes_on(faces), is_rigid)

    def _require_all_directions(self, spans: list[list[str]]) -> None:
        held = {d for span in spans for d in range(int(span[0]) - 1, int(span[-1]))}
        if not held >= set(range(self._assembly.dimension)):
            raise _Unsupported("couples only some directions")

    def _add(self, equations: list[_Equation]) -> None:
        used, count = self._assembly.nodes_in_cells, self._assembly.components
        if not all(node in used for equation in equations for node, _, _ in equation):
            raise _Unsupported("has nodes that are in no cell")
        self._equations += [e for e in equations if all(0 <= d < count for _, d, _ in e)]


def _expanded(terms: list[tuple[list[int], int, float]]) -> list[_Equation]:
    """An equation for each node of the first set. The other sets match it, or have one node."""
    return [
        [(nodes[index if len(nodes) > 1 else 0], axis, factor) for nodes, axis, factor in terms]
        for index in range(len(terms[0][0]))
    ]
