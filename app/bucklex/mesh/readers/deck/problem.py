"""The problem that a deck states, as the tables of a case and the groups that those name."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import cast

import numpy as np

from bucklex.case.tables.conditions import DIRECTIONS
from bucklex.jsonlike import Json
from bucklex.mesh.geometry.node_values import NodeValues
from bucklex.mesh.readers.deck.assembly import Assembly
from bucklex.mesh.readers.deck.constraints import Coupling
from bucklex.mesh.readers.deck.elements import Member, by_kind
from bucklex.mesh.readers.deck.steps import Actions, History, Step
from bucklex.mesh.readers.raw import RawGroup


class Problem:
    """`tables` has the lists of supports, loads and so on. `omissions` are what it cannot hold.

    Where no set of the deck's own will do, it adds one to `groups`.
    """

    def __init__(self, assembly: Assembly, couplings: list[Coupling]) -> None:
        self._assembly, self._couplings = assembly, couplings
        self._is_shell = any(cell.is_shell for cell in assembly.cells.values())
        self._axes = 3 if self._is_shell else assembly.dimension
        self.tables: Json = defaultdict(list)
        self.groups: list[RawGroup] = []
        self.omissions: list[str] = []
        self._counts: Counter[str] = Counter()
        self._names: dict[object, str] = {}
        for kind in ("NSET", "ELSET"):
            for title, scope, key in assembly.titled(kind):
                self._names.setdefault((kind, frozenset(scope.sets[kind][key])), title)
        for title, scope, key in assembly.titled("SURFACE"):
            self._names.setdefault(_faces_key(scope.surfaces[key]), title)
        self._titles = Counter(
            title.upper()
            for kind in ("NSET", "ELSET", "SURFACE")
            for title, _, _ in assembly.titled(kind)
        )
        for coupling in couplings:
            if coupling.is_rigid:
                self.tables["rigid"].append({"where": self._nodes_named(coupling.nodes, "rigid")})

    def add_steps(self, history: History) -> None:
        self.omissions += history.omissions
        steps, preload = self._load_cases(history.steps)
        if not steps:
            return
        self._add_supports(steps[0].actions.get("BOUNDARY", {}))
        for step in steps:
            self._add_loads(step.actions, {"case": step.name} if len(steps) > 1 else {})
        if preload:
            self._add_loads(preload.actions, {"preload": True})
        if modes := max(step.modes for step in history.steps):
            self.tables["buckling"] = {"modes": modes}
        if any(step.is_nonlinear and step.procedure == "STATIC" for step in steps):
            self.tables["nonlinear"] = {}

    def add_probes(self) -> None:
        for card, scope in self._assembly.others:
            if card.keyword == "NODE PRINT" and (name := card.options.get("NSET")):
                nodes = self._assembly.members("NSET", name, scope)
                probe = {"name": name, "where": self._nodes_named(nodes, "probe")}
                is_local = 0 < len(self._in_cells(nodes)) < len(self._assembly.nodes_in_cells)
                if is_local and probe not in self.tables["probe"]:
                    self.tables["probe"].append(probe)

    def cells_named(self, numbers: Iterable[int], purpose: str) -> str:
        own = sorted(numbers)
        members = (self._assembly.elements[n].member for n in own)
        return self._named(
            ("ELSET", frozenset(own)), purpose, lambda n: RawGroup(n, n, None, by_kind(members))
        )

    def _load_cases(self, steps: list[Step]) -> tuple[list[Step], Step | None]:
        """The steps that can share their supports and a preload, and the step of that preload."""
        self.omissions += [
            f"{s.name}, which is neither static nor buckling" for s in steps if not s.procedure
        ]
        usable = [step for step in steps if step.procedure]
        preloaded = (s for s in usable if s.procedure == "BUCKLE" and s.is_perturbation and s.base)
        preload = next((s.base for s in preloaded if s.base and _acting(s.base.actions)), None)
        chosen: list[Step] = []
        for step in usable:
            held = step.actions.get("BOUNDARY", {}).keys()
            if preload and not (
                step.is_perturbation and step.base and step.base.name == preload.name
            ):
                if step.procedure == "BUCKLE" or steps.index(step) > [s.name for s in steps].index(
                    preload.name
                ):
                    self.omissions.append(f"{step.name}, which lacks the preload of {preload.name}")
            elif chosen and held != chosen[0].actions.get("BOUNDARY", {}).keys():
                self.omissions.append(
                    f"{step.name}, whose supports are not those of {chosen[0].name}"
                )
            elif (own := _acting(step.actions)) and own not in (_acting(s.actions) for s in chosen):
                chosen.append(step)
        return chosen or usable[:1], preload

    def _add_supports(self, held: Mapping[tuple[object, ...], np.ndarray]) -> None:
        directions = defaultdict(set)
        for node, direction in cast("Iterable[tuple[int, int]]", held):
            directions[node].add(direction)
        nodes_by_directions = defaultdict(list)
        count = 6 if self._is_shell else self._axes
        for node in self._in_cells(directions):
            if own := tuple(sorted(d for d in directions[node] if d < count)):
                nodes_by_directions[own].append(node)
        for own, nodes in nodes_by_directions.items():
            fix = {"fix": [DIRECTIONS[d] for d in own]} if len(own) < count else {}
            self.tables["support"].append({"where": self._nodes_named(nodes, "support")} | fix)
        rigid = iter(self.tables["rigid"])
        for coupling in self._couplings:
            table = next(rigid) if coupling.is_rigid else {}
            fixed = directions[coupling.reference or -1] | {
                d + 3 for d in directions[coupling.rotation or -1]
            }
            fixed &= set(range(6)) if self._axes == 3 else {0, 1, 5}
            if fixed and coupling.is_rigid:
                table |= {"fix": [DIRECTIONS[d] for d in sorted(fixed)]} | self._at(coupling)
            elif fixed:
                self.omissions.append("the support of a distributing coupling's reference node")

    def _add_loads(self, actions: Actions, when: Json) -> None:
        for load in self._point_loads(actions), self._spread_loads(actions), self._heat(actions):
            self.tables["load"] += [table | when for table in load]
        moves = defaultdict(list)
        for (node, axis), distance in actions.get("BOUNDARY", {}).items():
            if distance:
                moves[cast("int", axis), float(distance)].append(cast("int", node))
        for (direction, value), nodes in moves.items():
            if direction >= self._axes or len(self._in_cells(nodes)) < len(nodes):
                self.omissions.append("a prescribed rotation, or the motion of a reference node")
            if direction < self._axes and self._in_cells(nodes):
                table = {
                    "where": self._nodes_named(nodes, "support"),
                    "fix": [DIRECTIONS[direction]],
                }
                move = {"displacement": (value * np.eye(self._axes)[direction]).tolist()}
                self.tables["support"].append(table | move | when)

    def _point_loads(self, actions: Actions) -> Iterator[Json]:
        loads: dict[int | None, np.ndarray] = defaultdict(lambda: np.zeros(6))
        for (node, direction), value in actions.get("CLOAD", {}).items():
            loads[cast("int", node)][cast("int", direction)] += value
        for coupling in self._couplings:
            force, moment = np.split(loads.pop(coupling.reference, np.zeros(6)), 2)
            moment = moment + loads.pop(coupling.rotation, np.zeros(6))[:3]
            if force.any() or moment.any():
                where = {"where": self._nodes_named(coupling.nodes, "coupling")}
            if force.any():
                yield where | {"force": force[: self._axes].tolist()} | self._at(coupling)
            if moment.any():
                yield where | {"moment": moment[2 * (self._axes == 2) :].tolist()}
        nodes = self._in_cells(node for node in loads if node is not None)
        if any(loads[node].any() for node in loads.keys() - set(nodes)):
            self.omissions.append("a *CLOAD on a node that is in no cell")
        values = np.array([loads[node] for node in nodes]).reshape(-1, 6)
        vectors = {"force": values[:, : self._axes]}
        for key, own in (vectors | ({"moment": values[:, 3:]} if self._is_shell else {})).items():
            for direction, weights in _parallel_parts(own):
                shares = {n: w / weights.sum() for n, w in zip(nodes, weights, strict=True) if w}
                total = (direction * weights.sum()).tolist()
                if key == "moment":  # Over several nodes, it would be spread as forces.
                    yield from (
                        {
                            "where": self._nodes_named([n], "load"),
                            key: np.multiply(total, w).tolist(),
                        }
                        for n, w in shares.items()
                    )
                else:
                    yield {"where": self._shares_named(shares), key: total} | self._centre(shares)

    def _spread_loads(self, actions: Actions) -> Iterator[Json]:
        places = defaultdict(list)
        for keyword in ("DLOAD", "DSLOAD"):
            for (kind, *place), value in actions.get(keyword, {}).items():
                if value.any():
                    places[keyword, kind, tuple(np.ravel(value).tolist())].append(place)
        for (_, kind, size), own in places.items():
            if kind == "GRAV":
                cells = [cast("int", place[0]) for place in own]
                is_all = len(cells) == len(self._assembly.cells)
                where = {} if is_all else {"where": self.cells_named(cells, "load")}
                yield where | {"gravity": list(size[: self._axes])}
                continue
            faces = cast("list[Member]", [(shape, nodes) for shape, *nodes in own])
            table: Json = {"where": self._faces_named(faces)}
            if kind == "TRVEC":
                yield table | {"traction": list(size[: self._axes])}
            elif self._is_shell and faces[0][0] != "line":  # The mesh has to settle its sign.
                corners = [nodes[:3] for _, nodes in faces]
                triangles = [[self._assembly.nodes[n] for n in nodes] for nodes in corners]
                yield table | {"pressure": size[0], "against": triangles}
            else:
                yield table | {"pressure": size[0]}

    def _heat(self, actions: Actions) -> Iterator[Json]:
        rises, nodes = actions.get("TEMPERATURE", {}), self._assembly.nodes_in_cells
        found = {float(rises.get((node,), 0)) for node in nodes} if rises else {0.0}
        if len(found) > 1:
            self.omissions.append("a *TEMPERATURE that differs from node to node")
        elif rise := found.pop():
            yield {"temperature": rise}

    def _at(self, coupling: Coupling) -> Json:
        point = self._assembly.nodes.get(coupling.reference or -1)
        return {"at": point[: self._axes]} if point else {}

    def _centre(self, shares: Mapping[int, float]) -> Json:
        """A mesh made from this one spreads the force evenly, and needs this to keep its moment."""
        points = np.array([self._assembly.nodes[node] for node in shares])[:, : self._axes]
        centre = np.array(list(shares.values())) @ points
        is_off = np.linalg.norm(centre - points.mean(axis=0)) > 0.02 * np.ptp(points, axis=0).max()
        return {"at": centre.tolist()} if len(points) > 1 and is_off else {}

    def _in_cells(self, nodes: Iterable[int]) -> list[int]:
        return [node for node in nodes if node in self._assembly.nodes_in_cells]

    def _nodes_named(self, nodes: list[int], purpose: str) -> str | list[str]:
        """By one set of the deck's, or by a few that make it up."""
        wanted, parts = frozenset(nodes), list[frozenset[int]]()
        sets = (key[1] for key in self._names if isinstance(key, tuple) and key[0] == "NSET")
        for own in sorted((s for s in sets if s and s <= wanted), key=len, reverse=True):
            parts += [own] * (not any(own <= part for part in parts))
        if purpose != "support" or len(parts) > 12 or wanted != frozenset().union(*parts):
            parts = [wanted]
        names = [
            self._named(
                ("NSET", part),
                purpose,
                lambda n, part=part: self._assembly.node_group(
                    n, n, dict.fromkeys(sorted(part), 1.0)
                ),  # type: ignore[misc]
            )
            for part in parts
        ]
        return names if len(names) > 1 else names[0]

    def _shares_named(self, shares: Mapping[int, float]) -> str | list[str]:
        """A force on a plain set of nodes is spread by area, so this one has the deck's shares."""
        if len(shares) == 1:
            return self._nodes_named(list(shares), "load")

        def new(name: str) -> RawGroup:
            group = self._assembly.node_group(name, name, shares)
            weights = np.array(list(shares.values()))
            group.shares = NodeValues(self._assembly.ends_of(shares), weights)
            return group

        return self._named(frozenset((n, round(w, 12)) for n, w in shares.items()), "load", new)

    def _faces_named(self, faces: list[Member]) -> str:
        return self._named(
            _faces_key(faces), "load", lambda n: RawGroup(n, n, None, by_kind(faces))
        )

    def _named(self, key: object, purpose: str, new: Callable[[str], RawGroup]) -> str:
        if key not in self._names:
            self._counts[purpose] += 1
            self._names[key] = f"deck {purpose} {self._counts[purpose]}"
            self.groups.append(new(self._names[key]))
        name = self._names[key]
        if self._titles[name.upper()] < 2:
            return name
        kinds = {"NSET": "node set", "ELSET": "element set"}
        return f"{kinds[key[0]] if isinstance(key, tuple) else 'surface'} {name}"


def _faces_key(faces: list[Member]) -> object:
    return frozenset(frozenset(nodes) for _, nodes in faces)


def _acting(actions: Actions) -> dict[object, object]:
    return {
        (keyword, place): value.tolist()
        for keyword, own in actions.items()
        for place, value in own.items()
        if value.any()
    }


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
        for own in (weights.clip(min=0), weights.clip(max=0)) if cancels else (weights,):
            if own.any():
                yield direction, own
