"""What acts in each step of a deck. A load or a support lasts until a later step replaces it."""

import re
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from bucklex.mesh.readers.formats.deck.assembly import Assembly, Scope
from bucklex.mesh.readers.formats.deck.cards import Card, number
from bucklex.mesh.readers.formats.deck.elements import Member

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


class Action(NamedTuple):
    """What a card acts on: a node, in a direction from 0, or an element, or a face."""

    keyword: str
    number: int = 0
    direction: int = 0
    label: str = ""  # "GRAV" for an element, and "P" or "TRVEC" for a face.
    face: Member = ("", ())


type Size = float | np.ndarray


@dataclass
class Step:
    name: str
    procedure: str = ""
    modes: int = 0
    is_perturbation: bool = False
    is_nonlinear: bool = False
    actions: dict[Action, Size] = field(default_factory=dict)
    base: "Step | None" = None  # The last general step before it.

    def of(self, keyword: str) -> dict[Action, Size]:
        return {action: size for action, size in self.actions.items() if action.keyword == keyword}

    @property
    def held(self) -> dict[Action, Size]:
        """Its supports, without their motion."""
        return dict.fromkeys(self.of("BOUNDARY"), 0.0)

    @property
    def loading(self) -> dict[Action, list[float]]:
        """Its actions that are not zero, in a form that can be compared."""
        return {key: np.ravel(size).tolist() for key, size in self.actions.items() if np.any(size)}


class History:
    """The steps of a deck. `omissions` say what of them a case cannot hold."""

    def __init__(self, assembly: Assembly) -> None:
        self._assembly, self.omissions = assembly, list[str]()
        self.steps: list[Step] = []
        self._initial_temperatures: dict[int, float] = {}
        self._lasting, self._step = Step(""), Step("", "STATIC")  # Outside a step, it has no name.
        self._cleared: set[str] = set()
        for card, scope in assembly.cards(KEYWORDS):
            with card.being_read():
                self._read(card, scope)
        self._end_step()  # The deck may lack a *STEP, or its last *END STEP.

    def load_cases(self) -> tuple[list[Step], Step | None]:
        """The steps that can have the same supports and preload, and the step of that preload."""
        for step in (step for step in self.steps if not step.procedure):
            self.omissions.append(f"{step.name}, which is neither static nor buckling")
        usable, names = [s for s in self.steps if s.procedure], [s.name for s in self.steps]
        bases = (s.base for s in usable if s.procedure == "BUCKLE" and s.is_perturbation)
        preload = next((base for base in bases if base and base.loading), None)
        chosen: list[Step] = []
        for step in usable:
            base = step.base.name if step.is_perturbation and step.base else None
            if preload and base != preload.name:
                if step.procedure == "BUCKLE" or names.index(step.name) > names.index(preload.name):
                    self.omissions.append(f"{step.name}, which lacks the preload of {preload.name}")
            elif chosen and step.held != chosen[0].held:
                first = chosen[0].name
                self.omissions.append(f"{step.name}, whose supports are not those of {first}")
            elif (loading := step.loading) and loading not in (other.loading for other in chosen):
                chosen.append(step)
        return chosen or usable[:1], preload

    def _read(self, card: Card, scope: Scope) -> None:
        step = self._step
        if card.keyword == "STEP":
            if step.name:
                self._end_step()
            else:  # What stands before the first step holds from the start.
                self._lasting.actions |= step.actions
            name = card.options.get("NAME") or f"step {len(self.steps) + 1}"
            self._step, self._cleared = Step(name), set()
            self._step.is_perturbation = "PERTURBATION" in card.options
            self._step.is_nonlinear = card.options.get("NLGEOM", "NO").upper() != "NO"
        elif card.keyword == "END STEP":
            self._end_step()
        elif card.keyword in ("STATIC", "BUCKLE"):
            step.procedure = card.keyword
            if card.keyword == "BUCKLE":
                step.modes = int(number(card.lines[0][0])) if card.lines else 0
        elif card.keyword == "INITIAL CONDITIONS":
            if card.options.get("TYPE", "").upper().startswith("TEMP"):
                for entry, value, *_ in card.lines:
                    nodes = self._assembly.nodes_named(entry, scope)
                    self._initial_temperatures |= dict.fromkeys(nodes, number(value))
            else:
                self.omissions.append(f"its {card}")
        else:
            if card.options.get("OP", "").upper() == "NEW":
                self._cleared.add(card.keyword)
            read = self._distributed if card.keyword.startswith("D") else self._nodal
            for action, size in (pair for line in card.lines for pair in read(card, scope, line)):
                adds = card.keyword.endswith("LOAD") and action in step.actions
                step.actions[action] = step.actions[action] + size if adds else size

    def _end_step(self) -> None:
        step, lasting = self._step, self._lasting
        if self.steps and not step.name:
            return
        # Any other step has only the loads that it states, and is held where the one before was.
        is_general = step.procedure == "STATIC" and not step.is_perturbation
        earlier = lasting.actions if is_general else lasting.held
        kept = {key: size for key, size in earlier.items() if key.keyword not in self._cleared}
        base = lasting if lasting.name else None
        self.steps.append(replace(step, actions=kept | step.actions, base=base))
        if is_general:
            self._lasting = self.steps[-1]
        else:
            self._lasting = replace(lasting, actions=step.held | lasting.actions)
        self._step, self._cleared = Step("", "STATIC"), set()

    def _nodal(self, card: Card, scope: Scope, line: list[str]) -> list[tuple[Action, Size]]:
        nodes = dict.fromkeys(self._assembly.nodes_named(line[0], scope))
        first, (last, value) = line[1], [*line[2:], "", ""][:2]
        if card.keyword == "TEMPERATURE":
            initial = self._initial_temperatures
            return [(Action(card.keyword, n), number(first) - initial.get(n, 0)) for n in nodes]
        if card.keyword == "CLOAD":
            axes, size = [int(first) - 1], number(last)
        elif named := _NAMED_BOUNDARIES.get(first.upper()):
            axes, size = list(map(int, named)), 0.0
        else:
            axes, size = list(range(int(first) - 1, min(int(last or first), 6))), number(value)
        return [(Action(card.keyword, node, axis), size) for node in nodes for axis in axes]

    def _distributed(self, card: Card, scope: Scope, line: list[str]) -> list[tuple[Action, Size]]:
        assembly, label, size = self._assembly, line[1].upper(), number([*line, ""][2])
        direction = np.array([*map(number, line[3:6]), 0, 0, 0][:3])
        vector = size * direction / (np.linalg.norm(direction) or 1)
        match = re.fullmatch(r"(P|TRVEC|EDNOR)(\d?)", label)
        kind, value = ("TRVEC", vector) if label.startswith("TRVEC") else ("P", size)
        if match and not match[2]:
            with suppress(KeyError):  # On a shell, it pushes against the side that is named.
                faces = assembly.find("SURFACE", line[0], scope).faces
                return [(Action(card.keyword, label=kind, face=face), value) for face in faces]
        numbers = assembly.find("ELSET", line[0], scope).numbers if line[0] else assembly.cells
        cells = {n: assembly.cells[n] for n in numbers if n in assembly.cells}
        if label == "GRAV":
            return [(Action(card.keyword, n, label=label), vector) for n in cells]
        if not match:
            self.omissions.append(f"the load {label} of its {card}")
            return []
        # A shell's pressure goes along its normal, and so acts on its negative side.
        side, is_on_edge = f"E{match[2]}", match[1] == "EDNOR"
        faces = [c.face("SNEG" if c.is_shell and not is_on_edge else side) for c in cells.values()]
        return [(Action(card.keyword, label=kind, face=face), value) for face in faces]
