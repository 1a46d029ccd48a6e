"""The problem that a deck states, as the tables of a case and the groups that those name."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator

import numpy as np

from bucklex.case.tables.conditions import DIRECTIONS
from bucklex.jsonlike import Json
from bucklex.mesh.readers.formats.deck.assembly import SET_LABELS, Assembly, DeckSet
from bucklex.mesh.readers.formats.deck.constraints import Coupling
from bucklex.mesh.readers.formats.deck.steps import History, Step
from bucklex.mesh.readers.raw import RawGroup


class Problem:
    """The `tables` of a deck's supports, loads and so on, and the `omissions` that they lack.

    Where no set of the deck will do, it adds one to `groups`.
    """

    def __init__(self, assembly: Assembly, couplings: list[Coupling]) -> None:
        self._assembly, self._couplings = assembly, couplings
        self._axes = min(assembly.components, 3)
        self.tables: Json = defaultdict(list)
        self.groups: list[RawGroup] = []
        self.omissions: list[str] = []
        self._counts: Counter[str] = Counter()
        sets = list(assembly.titled_sets())
        self._titles = Counter(title.upper() for title, _ in sets)
        self._names = {_content(members): title for title, members in reversed(sets)}
        self._node_sets = [frozenset(s.numbers) for _, s in sets if s.kind == "NSET"]
        for coupling in couplings:
            if coupling.is_rigid:
                self.tables["rigid"].append({"where": self._nodes_named(coupling.nodes, "rigid")})

    def add_steps(self, history: History) -> None:
        steps, preload = history.load_cases()
        self.omissions += history.omissions
        if not steps:
            return
        self._add_supports(steps[0])
        for step in steps:
            self._add_loads(step, {"case": step.name} if len(steps) > 1 else {})
        if preload:
            self._add_loads(preload, {"preload": True})
        if modes := max(step.modes for step in history.steps):
            self.tables["buckling"] = {"modes": modes}
        if any(step.is_nonlinear and step.procedure == "STATIC" for step in steps):
            self.tables["nonlinear"] = {}

    def add_probes(self) -> None:
        for card, scope in self._assembly.cards({"NODE PRINT"}):
            if name := card.options.get("NSET"):
                nodes = self._assembly.nodes_named(name, scope)
                probe = {"name": name, "where": self._nodes_named(nodes, "probe")}
                is_local = 0 < len(self._in_cells(nodes)) < len(self._assembly.nodes_in_cells)
                if is_local and probe not in self.tables["probe"]:
                    self.tables["probe"].append(probe)

    def named(self, members: DeckSet, purpose: str) -> str:
        """The `where` of a group of those members. It is made if the deck has none."""
        if (key := _content(members)) not in self._names:
            self._counts[purpose] += 1
            name = self._names[key] = f"deck {purpose} {self._counts[purpose]}"
            self.groups.append(self._assembly.group(name, name, members))
            if members.kind == "NSET" and not members.weights:
                self._node_sets.append(frozenset(members.numbers))
        name = self._names[key]
        return name if self._titles[name.upper()] < 2 else f"{SET_LABELS[members.kind]} {name}"

    def _add_supports(self, step: Step) -> None:
        directions, nodes_by_directions = defaultdict(set), defaultdict(list)
        for action in step.held:
            directions[action.number].add(action.direction)
        for node in self._in_cells(directions):
            if held := sorted(d for d in directions[node] if d < self._assembly.components):
                nodes_by_directions[tuple(DIRECTIONS[d] for d in held)].append(node)
        for names, nodes in nodes_by_directions.items():
            fix = {"fix": list(names)} if len(names) < self._assembly.components else {}
            self.tables["support"].append({"where": self._support_named(nodes)} | fix)
        rigid = iter(self.tables["rigid"])
        for coupling in self._couplings:
            table = next(rigid) if coupling.is_rigid else {}
            rotations = {d + 3 for d in directions[coupling.rotation or -1]}
            fixed = directions[coupling.reference or -1] | rotations
            fixed &= set(range(6)) if self._axes == 3 else {0, 1, 5}
            if fixed and coupling.is_rigid:
                table |= {"fix": [DIRECTIONS[d] for d in sorted(fixed)]} | self._at(coupling)
            elif fixed:
                self.omissions.append("the support of a distributing coupling's reference node")

    def _add_loads(self, step: Step, when: Json) -> None:
        for load in self._point_loads(step), self._spread_loads(step), self._heat(step):
            self.tables["load"] += [table | when for table in load]
        moves = defaultdict(list)
        for action, distance in step.of("BOUNDARY").items():
            if distance:
                moves[action.direction, float(distance)].append(action.number)
        for (direction, value), nodes in moves.items():
            if direction >= self._axes or len(self._in_cells(nodes)) < len(nodes):
                self.omissions.append("a prescribed rotation, or the motion of a reference node")
            if direction < self._axes and self._in_cells(nodes):
                table = {"where": self._support_named(nodes), "fix": [DIRECTIONS[direction]]}
                move = {"displacement": (value * np.eye(self._axes)[direction]).tolist()}
                self.tables["support"].append(table | move | when)

    def _point_loads(self, step: Step) -> Iterator[Json]:
        loads: dict[int | None, np.ndarray] = defaultdict(lambda: np.zeros(6))
        for action, value in step.of("CLOAD").items():
            loads[action.number][action.direction] += value
        for coupling in self._couplings:
            force, moment = np.split(loads.pop(coupling.reference, np.zeros(6)), 2)
            moment = moment + loads.pop(coupling.rotation, np.zeros(6))[:3]
            if force.any() or moment.any():
                where = {"where": self._nodes_named(coupling.nodes, "coupling")}
            if force.any():
                yield where | {"force": force[: self._axes].tolist()} | self._at(coupling)
            if moment.any():
                yield where | {"moment": (moment[2:] if self._axes == 2 else moment).tolist()}
        nodes = np.array(self._in_cells(node for node in loads if node is not None))
        if any(loads[node].any() for node in loads.keys() - set(nodes)):
            self.omissions.append("a *CLOAD on a node that is in no cell")
        values = np.array([loads[node] for node in nodes]).reshape(-1, 6)
        for direction, sizes in _parallel_parts(values[:, : self._axes]):
            yield self._nodal_force(nodes[sizes != 0].tolist(), sizes[sizes != 0], direction)
        for direction, sizes in _parallel_parts(values[:, 3 : self._assembly.components]):
            for index in np.flatnonzero(sizes):  # Over several nodes, it would be spread as forces.
                name = self._nodes_named([int(nodes[index])], "load")
                yield {"where": name, "moment": (sizes[index] * direction).tolist()}

    def _nodal_force(self, nodes: list[int], sizes: np.ndarray, direction: np.ndarray) -> Json:
        """A force with the deck's weights. On a plain set of nodes, it would be spread by area."""
        force, weights = (sizes.sum() * direction).tolist(), sizes / sizes.sum()
        if len(nodes) == 1:
            return {"where": self._nodes_named(nodes, "load"), "force": force}
        where = self.named(DeckSet("NSET", nodes, weights=weights.tolist()), "load")
        points = np.array([self._assembly.nodes[node][: self._axes] for node in nodes])
        centre = weights @ points  # On a mesh made from this one, only `at` keeps the moment.
        is_off = np.linalg.norm(centre - points.mean(axis=0)) > 0.02 * np.ptp(points, axis=0).max()
        return {"where": where, "force": force} | ({"at": centre.tolist()} if is_off else {})

    def _spread_loads(self, step: Step) -> Iterator[Json]:
        alike = defaultdict(list)
        for action, value in (step.of("DLOAD") | step.of("DSLOAD")).items():
            if np.any(value):
                alike[action.keyword, action.label, tuple(np.ravel(value).tolist())].append(action)
        for (_, label, size), actions in alike.items():
            if label == "GRAV":
                cells = DeckSet("ELSET", sorted(action.number for action in actions))
                is_all = len(actions) == len(self._assembly.cells)
                where = {} if is_all else {"where": self.named(cells, "load")}
                yield where | {"gravity": list(size[: self._axes])}
                continue
            faces = [action.face for action in actions]
            table: Json = {"where": self.named(DeckSet("SURFACE", faces=faces), "load")}
            if label == "TRVEC":
                yield table | {"traction": list(size[: self._axes])}
            elif self._assembly.has_shells and faces[0][0] != "line":  # The mesh settles its sign.
                triangles = [[self._assembly.nodes[n] for n in nodes[:3]] for _, nodes in faces]
                yield table | {"pressure": size[0], "against": triangles}
            else:
                yield table | {"pressure": size[0]}

    def _heat(self, step: Step) -> Iterator[Json]:
        rises = {action.number: float(rise) for action, rise in step.of("TEMPERATURE").items()}
        found = {rises.get(node, 0.0) for node in self._assembly.nodes_in_cells}
        if len(found) > 1:
            self.omissions.append("a *TEMPERATURE that differs from node to node")
        elif any(found):
            yield {"temperature": found.pop()}

    def _at(self, coupling: Coupling) -> Json:
        point = self._assembly.nodes.get(coupling.reference or -1)
        return {"at": point[: self._axes]} if point else {}

    def _in_cells(self, nodes: Iterable[int]) -> list[int]:
        return [node for node in nodes if node in self._assembly.nodes_in_cells]

    def _nodes_named(self, nodes: Iterable[int], purpose: str) -> str:
        return self.named(DeckSet("NSET", sorted(set(nodes))), purpose)

    def _support_named(self, nodes: list[int]) -> str | list[str]:
        """The `where` of those nodes: a few sets that make them up, or else a single one."""
        wanted, parts = frozenset(nodes), list[frozenset[int]]()
        for subset in sorted((s for s in self._node_sets if s <= wanted), key=len, reverse=True):
            if not any(subset <= part for part in parts):
                parts.append(subset)
        if 1 < len(parts) <= 12 and wanted == frozenset().union(*parts):
            return [self._nodes_named(part, "support") for part in parts]
        return self._nodes_named(wanted, "support")


def _content(members: DeckSet) -> Hashable:
    """A key that is equal for sets of the same members and weights."""
    weights = frozenset(zip(members.numbers, np.round(members.weights, 12), strict=False))
    faces = frozenset(frozenset(nodes) for _, nodes in members.faces)
    return members.kind, frozenset(members.numbers), faces, weights


def _parallel_parts(vectors: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Directions, and each row's part along them. Parts that would cancel are kept apart."""
    if not vectors.any():
        return
    longest = vectors[np.linalg.norm(vectors, axis=1).argmax()]
    unit = longest / np.linalg.norm(longest)
    is_parallel = np.allclose(np.outer(vectors @ unit, unit), vectors, 0, 1e-6 * (longest @ unit))
    for direction in [unit] if is_parallel else np.eye(len(unit)):
        weights = vectors @ direction
        cancels = abs(weights.sum()) < 0.3 * np.abs(weights).sum()
        parts = [weights.clip(min=0), weights.clip(max=0)] if cancels else [weights]
        yield from ((direction, part) for part in parts if part.any())
