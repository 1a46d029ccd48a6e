"""What acts in each step of a deck. A load or a support lasts until a later step replaces it."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from bucklex.mesh.readers.deck.assembly import Assembly, Statement
from bucklex.mesh.readers.deck.cards import number

KEYWORDS = {"STEP", "END STEP", "STATIC", "BUCKLE", "BOUNDARY", "INITIAL CONDITIONS"}
KEYWORDS |= {"CLOAD", "DLOAD", "DSLOAD", "TEMPERATURE"}
_NAMED_BOUNDARIES = {
    "ENCASTRE": "012345",
    "PINNED": "012",
    "XSYMM": "045",
    "YSYMM": "135",
    "ZSYMM": "234",
    "XASYMM": "123",
    "YASYMM": "024",
    "ZASYMM": "015",
}

# By keyword and place, a value. A place is a node and a direction from 0; a node; "GRAV" and an
# element; or "P" or "TRVEC", a kind of element and the corners of a face.
type Place = tuple[object, ...]
type Actions = dict[str, dict[Place, np.ndarray]]


@dataclass
class Step:
    name: str
    procedure: str = ""
    modes: int = 0
    is_perturbation: bool = False
    is_nonlinear: bool = False
    actions: Actions = field(default_factory=dict)
    base: "Step | None" = None  # The last general step before it.


class History:
    """`omissions` say what of the steps a case cannot hold."""

    def __init__(self, assembly: Assembly) -> None:
        self._assembly, self.omissions = assembly, list[str]()
        self.steps: list[Step] = []
        self._initial_temperatures: dict[int, float] = {}
        self._lasting, self._step = Step(""), Step("")
        self._cleared: set[str] = set()
        for statement in assembly.others:
            if statement.card.keyword in KEYWORDS:
                with statement.card.being_read():
                    self._read(statement)
        if not self.steps or self._step.name:  # It lacks a *STEP, or its last *END STEP.
            self._step.procedure = self._step.procedure or "STATIC" * (not self._step.name)
            self._end_step()

    def _read(self, statement: Statement) -> None:
        card, step = statement.card, self._step
        if card.keyword == "STEP":
            if step.name:
                self._end_step()
            else:  # What stands before the first step holds from the start.
                self._lasting.actions = _merged(self._lasting.actions, step.actions)
            self._step = Step(card.options.get("NAME") or f"step {len(self.steps) + 1}")
            self._step.is_perturbation = "PERTURBATION" in card.options
            self._step.is_nonlinear = card.options.get("NLGEOM", "NO").upper() != "NO"
            self._step.actions, self._cleared = {}, set()
        elif card.keyword == "END STEP":
            if step.name or not self.steps:
                step.procedure = step.procedure or "STATIC" * (not step.name)
                self._end_step()
        elif card.keyword in ("STATIC", "BUCKLE"):
            step.procedure = card.keyword
            if card.keyword == "BUCKLE":
                step.modes = int(number(card.lines[0][0])) if card.lines else 0
        elif card.keyword == "INITIAL CONDITIONS":
            if card.options.get("TYPE", "").upper().startswith("TEMP"):
                for entry, value, *_ in card.lines:
                    nodes = self._assembly.members("NSET", entry, statement.scope)
                    self._initial_temperatures |= dict.fromkeys(nodes, number(value))
            else:
                self.omissions.append(f"its {card}")
        else:
            if card.options.get("OP", "").upper() == "NEW":
                self._cleared.add(card.keyword)
            own = step.actions.setdefault(card.keyword, {})
            for line in card.lines:
                for place, size in self._actions(statement, line):
                    adds = card.keyword.endswith("LOAD") and place in own
                    own[place] = own[place] + np.asarray(size) if adds else np.asarray(size)

    def _end_step(self) -> None:
        step, lasting = self._step, self._lasting
        kept = {key: own for key, own in lasting.actions.items() if key not in self._cleared}
        is_general = step.procedure == "STATIC" and not step.is_perturbation
        if not is_general:  # It has only its own loads, and is held where the one before was.
            kept = {"BOUNDARY": dict.fromkeys(kept.get("BOUNDARY", ()), np.zeros(()))}
        base = lasting if lasting.name else None
        self.steps.append(replace(step, actions=_merged(kept, step.actions), base=base))
        if is_general:
            self._lasting = self.steps[-1]
        else:
            held = dict.fromkeys(step.actions.get("BOUNDARY", ()), np.zeros(()))
            self._lasting = replace(lasting, actions=_merged({"BOUNDARY": held}, lasting.actions))
        self._step, self._cleared = Step(""), set()

    def _actions(self, statement: Statement, line: list[str]) -> list[tuple[Place, object]]:
        (card, scope), assembly = statement, self._assembly
        if card.keyword.startswith("D"):
            return self._distributed(statement, line)
        nodes = dict.fromkeys(assembly.members("NSET", line[0], scope))
        if card.keyword == "TEMPERATURE":
            return [((n,), number(line[1]) - self._initial_temperatures.get(n, 0)) for n in nodes]
        if card.keyword == "CLOAD":
            return [((node, int(line[1]) - 1), number([*line, ""][2])) for node in nodes]
        first, last, value = [*line[1:], "", ""][:3]
        if named := _NAMED_BOUNDARIES.get(first.upper()):
            return [((node, int(direction)), 0.0) for node in nodes for direction in named]
        directions = range(int(first) - 1, min(int(last or first), 6))
        return [((node, direction), number(value)) for node in nodes for direction in directions]

    def _distributed(self, statement: Statement, line: list[str]) -> list[tuple[Place, object]]:
        (card, scope), assembly = statement, self._assembly
        label, size = line[1].upper(), number([*line, ""][2])
        direction = np.array([*map(number, line[3:6]), 0, 0, 0][:3])
        vector = size * direction / (np.linalg.norm(direction) or 1)
        match = re.fullmatch(r"(P|TRVEC|EDNOR)(\d?)", label)
        kind, value = ("TRVEC", vector) if label.startswith("TRVEC") else ("P", size)
        if match and not match[2] and assembly.has_surface(line[0], scope):
            # On a shell, such a pressure pushes against the side that the surface names.
            faces = assembly.surface(line[0], scope)
            return [((kind, shape, *nodes), value) for shape, nodes in faces]
        numbers = assembly.members("ELSET", line[0], scope) if line[0] else assembly.cells
        elements = {n: assembly.cells[n] for n in numbers if n in assembly.cells}
        if label == "GRAV":
            return [(("GRAV", n), vector) for n in elements]
        if not match:
            self.omissions.append(f"the load {label} of its {card}")
            return []
        sides = {
            # A shell's pressure goes along its normal, and so acts on its negative side.
            n: "SNEG" if own.is_shell and match[1] != "EDNOR" else f"E{match[2]}"
            for n, own in elements.items()
        }
        faces = [elements[n].face(side) for n, side in sides.items()]
        return [((kind, shape, *nodes), value) for shape, nodes in faces]


def _merged(earlier: Actions, later: Actions) -> Actions:
    return {key: earlier.get(key, {}) | later.get(key, {}) for key in earlier | later}
