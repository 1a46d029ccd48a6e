"""What joins a deck's nodes: ties, equations, rigid bodies and couplings."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bucklex.mesh.geometry.node_values import NodeValues
from bucklex.mesh.readers.deck.assembly import Assembly, Statement
from bucklex.mesh.readers.deck.cards import Card, number
from bucklex.mesh.readers.deck.elements import Member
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


class Constraints:
    def __init__(self, assembly: Assembly) -> None:
        self._assembly = assembly
        self.ties: list[tuple[list[Member], list[Member], float | None]] = []
        self.couplings: list[Coupling] = []
        self._equations: list[_Equation] = []
        self._has_shells = any(cell.is_shell for cell in assembly.cells.values())
        self._directions = 6 if self._has_shells else assembly.dimension
        for statement, following in pairwise([*assembly.others, None]):
            if statement and statement.card.keyword in KEYWORDS:
                with statement.card.being_read():
                    self._read(statement, following.card if following else None)

    @property
    def equations(self) -> NodeValues | None:
        """A row for each term: the number of its equation, its direction and its coefficient."""
        terms = [(n, *term) for n, equation in enumerate(self._equations) for term in equation]
        if not terms:
            return None
        ends = self._assembly.ends_of(node for _, node, _, _ in terms)
        return NodeValues(ends, np.array([(n, *rest) for n, _, *rest in terms], dtype=float))

    def _read(self, statement: Statement, following: Card | None) -> None:
        (card, scope), assembly = statement, self._assembly

        def nodes(entry: str) -> list[int]:
            return assembly.members("NSET", entry, scope)

        def node(option: str) -> int | None:
            return nodes(card.options[option])[0] if option in card.options else None

        if card.keyword == "TIE" and {"CYCLIC SYMMETRY", "MULTISTAGE"} & card.options.keys():
            _left_out(card, "is a cyclic symmetry")
        elif card.keyword == "TIE":
            reach = number(card.options.get("POSITION TOLERANCE", "")) or None
            for line in card.lines:
                secondary, main = (assembly.surface(name, scope) for name in line[:2])
                self.ties.append((secondary, main, reach))
        elif card.keyword == "EQUATION":
            entries, equations = [entry for line in card.lines for entry in line], []
            entries.reverse()
            while entries:
                terms = [[entries.pop() for _ in range(3)] for _ in range(int(entries.pop()))]
                equations += _expanded([(nodes(n), int(d) - 1, number(c)) for n, d, c in terms])
            self._add(card, equations)
        elif card.keyword == "MPC":
            self._read_mpc(statement)
        elif card.keyword == "RIGID BODY":
            sets = [card.options[key] for key in card.options if key.endswith("NSET")]
            own = [n for name in sets for n in nodes(name)]
            if "ELSET" in card.options:
                elements = assembly.members("ELSET", card.options["ELSET"], scope)
                own += [n for element in elements for n in assembly.elements[element].nodes]
            self.couplings.append(Coupling(own, node("REF NODE"), node("ROT NODE"), True))
        elif card.keyword == "KINEMATIC COUPLING":
            if not all(self._holds_all([line[1:]] * (len(line) > 1)) for line in card.lines):
                return _left_out(card, "couples only some directions")
            own = [n for line in card.lines for n in nodes(line[0])]
            self.couplings.append(Coupling(own, node("REF NODE"), None, True))
        elif card.keyword == "COUPLING":
            if not following or following.keyword not in ("KINEMATIC", "DISTRIBUTING"):
                raise ValueError("no *KINEMATIC or *DISTRIBUTING follows")
            is_rigid = following.keyword == "KINEMATIC"
            if is_rigid and not self._holds_all(following.lines):
                return _left_out(card, "couples only some directions")
            own = assembly.nodes_on(assembly.surface(card.options["SURFACE"], scope))
            self.couplings.append(Coupling(own, node("REF NODE"), None, is_rigid))
        return None

    def _holds_all(self, spans: list[list[str]]) -> bool:
        held = {d for span in spans for d in range(int(span[0]) - 1, int(span[-1]))}
        return not spans or held >= set(range(self._assembly.dimension))

    def _read_mpc(self, statement: Statement) -> None:
        (card, scope), equations = statement, []
        for kind, *entries in card.lines:
            if kind.upper() not in ("TIE", "PIN"):
                return _left_out(card, f"is of the type {kind}")
            first, second = (self._assembly.members("NSET", entry, scope) for entry in entries)
            for direction in range(3 if kind.upper() == "PIN" else 6):
                equations += _expanded([(first, direction, 1.0), (second, direction, -1.0)])
        return self._add(card, equations)

    def _add(self, card: Card, equations: list[_Equation]) -> None:
        used = self._assembly.nodes_in_cells
        if not all(node in used for equation in equations for node, _, _ in equation):
            _left_out(card, "has nodes that are in no cell")
            return
        self._equations += [e for e in equations if all(0 <= d < self._directions for _, d, _ in e)]


def _expanded(terms: list[tuple[list[int], int, float]]) -> list[_Equation]:
    """An equation for each node of the first set. The other sets match it, or have one node."""
    return [
        [(nodes[index if len(nodes) > 1 else 0], *rest) for nodes, *rest in terms]  # type: ignore[misc]
        for index in range(len(terms[0][0]))
    ]


def _left_out(card: Card, reason: str) -> None:
    doubt(
        "The deck's %s %s, which is not supported. It is left out, so the structure is softer "
        "than the deck's.",
        card,
        reason,
    )
