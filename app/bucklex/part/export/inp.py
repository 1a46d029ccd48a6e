"""A part as a deck for CalculiX or Abaqus, with a step for each load case."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bucklex.case.combinations import has_preload
from bucklex.case.contents import case_of
from bucklex.case.schema import Case
from bucklex.errors import InputError
from bucklex.mesh.geometry.arrays import in_3d
from bucklex.part.export.cards import (
    element_card,
    equation_cards,
    heading,
    node_card,
    output_cards,
    reals,
    rigid_cards,
    set_card,
    spring_elements,
)
from bucklex.part.export.inp_material import (
    elastic_cards,
    expansion_cards,
    is_sheet,
    shell_elastic_cards,
)
from bucklex.part.export.inp_springs import spring_solids
from bucklex.part.export.inp_supports import DeckSupports
from bucklex.part.export.nodes import FittedModel

type _Names = list[str | None]  # Of the load cases that act together. None is the preload.


def keys_beyond_inp(case: Case) -> Iterator[str]:
    """What the deck would leave out, and so be a different problem."""
    used = {"[periodic]": case.periodic, "material.cell": case.material.cell}
    return (key for key, is_used in (used | {"extensions": case.needs}).items() if is_used)


def _shell_sections(material: str, gauges: np.ndarray) -> Iterator[str]:
    """Of the cells whose gauge is not zero."""
    for number, gauge in enumerate(np.unique(gauges[gauges > 0]), start=1):
        name = f"{material}_gauge_{number}"
        yield from set_card("ELSET", name, np.flatnonzero(gauges == gauge))
        yield from (f"*SHELL SECTION, ELSET={name}, MATERIAL={material}", reals([gauge]))


class Deck:
    """`why_static` says what keeps it from having the *BUCKLE steps that the case asks for."""

    def __init__(self, model: FittedModel) -> None:
        self._model, self._case, self._layout = model, model.case, model.layout
        self._heated, self._temperatures = self._heating()
        self._springs = model.springs()
        if model.layout.rigid and (model.mesh.shape.dimension < 3 or len(model.images) > 1):
            raise InputError("an .inp holds [[rigid]] only in a whole 3D solid. Export it as .msh.")
        self._supports, self.why_static = DeckSupports(model, self._springs), None
        self._printed = self._supports.sets() | model.probe_sets()
        # CalculiX refuses a temperature in a *BUCKLE step, and misreads that of a step before it.
        if any(load.temperature for load in self._case.load):
            self.why_static = "under a temperature"
        elif self._supports.floating and self._supports.floating.turns:
            self.why_static = "of a body that is free to turn"
        self._modes, self._steps = self._case.buckling.modes * (not self.why_static), 0

    def write(self, path: Path) -> None:
        path.write_text("\n".join([*self._cards(), ""]), encoding="ascii")

    def _cards(self) -> Iterator[str]:
        case = self._case
        model, count = self._model, self._model.mesh.components
        yield from (*heading(case), *self._mesh(), *self._materials())
        if self._modes:
            yield from spring_solids(model, self._springs)
        else:
            yield from spring_elements(self._springs, len(model.cells))
        yield from (*self._sets(), *equation_cards(self._supports.sliding(), count))
        bodies = zip(model.rigid_nodes(), self._layout.rigid, strict=True)
        for index, (nodes, body) in enumerate(bodies):  # Their nodes come after the springs'.
            yield from rigid_cards(index, 5 * len(model.points), nodes, body.point, body.directions)
        if self._temperatures:
            yield from ("*INITIAL CONDITIONS, TYPE=TEMPERATURE", "all_nodes, 0")
        yield from ("*BOUNDARY", *self._supports.boundary([]))
        if modes := self._modes:
            yield "** CalculiX finds the factors nearest to 1. If any is below 1, reduce the loads."
            if has_preload(case):
                yield from self._step("*STEP", ["*STATIC"], [None])
            start = "*STEP, PERTURBATION" if has_preload(case) else "*STEP"
            for name in case.load_cases:
                yield from self._step(start, ["*BUCKLE", f"{modes}, 1e-6"], [name])
        start, procedure = "*STEP", ["*STATIC"]
        if case.nonlinear:
            start = "*STEP, NLGEOM, INC=1000"
            procedure.append(f"{1 / case.nonlinear.steps:.6g}, 1")
        for name in case.load_cases:
            yield from self._step(start, procedure, [name, None], prints=True)
        if (
            any("frequency" in stage.responses for stage in case.optimize)
            and not self._supports.floating
        ):
            yield from ("*STEP", "*FREQUENCY", "3", "*NODE FILE", "U", "*END STEP")

    def _mesh(self) -> Iterator[str]:
        model, dimension = self._model, self._model.mesh.dimension
        yield from node_card(model.points)
        flat = "CPS" if is_sheet(self._case.material, dimension) else "CPE"
        family = flat if dimension == 2 else "S" if model.mesh.is_shell else "C3D"
        count = model.cells.shape[1]
        yield from element_card(f"{family}{count}{'R' * (count == 8)}", model.cells)

    def _materials(self) -> Iterator[str]:
        material, dimension = self._case.material, self._model.mesh.dimension
        whole, gauges = self._model.images.of_cells, self._layout.thickness
        by_cell = np.column_stack([whole(self._layout.young), whole(self._heated)])
        kinds, kind_of_cell = np.unique(by_cell, axis=0, return_inverse=True)
        for index, (young, heated) in enumerate(kinds):
            name = f"material_{index + 1}"
            yield from set_card("ELSET", name, np.flatnonzero(kind_of_cell == index))
            yield f"*MATERIAL, NAME={name}"
            if gauges is None:
                yield from elastic_cards(material, young, dimension)
            else:
                yield from shell_elastic_cards(young, material.poisson or 0)
            if material.density:
                yield from ("*DENSITY", reals([material.density]))
            if self._temperatures:
                yield from expansion_cards(material, heated * (material.expansion or 0), dimension)
            if gauges is not None:
                yield from _shell_sections(name, whole(gauges) * (kind_of_cell == index))
                continue
            yield f"*SOLID SECTION, ELSET={name}, MATERIAL={name}"
            if dimension == 2:
                yield reals([material.depth])

    def _sets(self) -> Iterator[str]:
        model, layout = self._model, self._layout
        for name, nodes in self._printed.items():
            yield from set_card("NSET", name, np.flatnonzero(nodes))
        for number, (load, area) in enumerate(zip(self._case.load, layout.loads, strict=True), 1):
            if len(rows := model.corners_of(area)):
                yield from set_card("NSET", f"load_{number}", np.unique(model.elements(rows)))
            elif (
                load.gravity and (cells := model.images.of_cells(self._model.cells_of(load))).any()
            ):
                yield from set_card("ELSET", f"load_{number}", np.flatnonzero(cells))

    def _loads(self, names: _Names) -> tuple[np.ndarray, list[str]]:
        """The nodal forces, and the lines of the weights that are not among those."""
        model, weights = self._model, []
        forces = np.zeros((len(model.points), model.mesh.components))
        for number, (load, area) in enumerate(
            zip(self._case.load, self._layout.loads, strict=True), 1
        ):
            if case_of(load) in names and area.nodes.any():
                forces += model.forces(load, area)
            elif (
                case_of(load) in names
                and any(load.gravity or ())
                and self._model.cells_of(load).any()
            ):
                if self._supports.floating or len(model.images) > 1:
                    forces[:, : model.mesh.dimension] += model.weights(load)
                    continue
                size = np.linalg.norm(gravity := in_3d(np.array([load.gravity]))[0])
                weights.append(f"load_{number}, GRAV, {reals([size, *gravity / size])}")
        forces = self._supports.balanced(forces)
        return np.where(np.abs(forces) > 1e-13 * np.abs(forces).max(), forces, 0), weights

    def _step(
        self, start: str, procedure: list[str], names: _Names, *, prints: bool = False
    ) -> Iterator[str]:
        listed = " and ".join(
            ascii(name)[:60] if name else "the preload"
            for name in names
            if name or has_preload(self._case)
        )
        yield from (f"** Loads: {listed}", start, *procedure)
        replacing = ", OP=NEW" * bool(self._steps)
        self._steps += 1
        forces, weights = self._loads(names)
        yield f"*CLOAD{replacing}"
        for node, axis in np.argwhere(forces):
            yield f"{node + 1}, {axis + 1}, {reals([forces[node, axis]])}"
        if any(load.gravity for load in self._case.load):
            yield from (f"*DLOAD{replacing}", *weights)
        if self._temperatures:
            rise = sum(self._temperatures.get(name, 0) for name in names)
            yield from ("*TEMPERATURE", f"all_nodes, {reals([rise])}")
        if any(support.displacement for support in self._case.support):
            yield from ("*BOUNDARY", *self._supports.boundary(names))
        yield from output_cards(self._printed if prints else ())
        yield from ("*NODE FILE", "U", "*EL FILE", "S", "*END STEP")

    def _heating(self) -> tuple[np.ndarray, dict[str | None, float]]:
        """Each cell's share of the rise, and the rise in each load case.

        A deck's temperatures are on nodes, so cells that are not heated expand less instead.
        """
        rises: dict[str | None, np.ndarray] = {}
        for load in (load for load in self._case.load if load.temperature):
            rises[case_of(load)] = (
                rises.get(case_of(load), 0) + self._model.cells_of(load) * load.temperature
            )
        first = next((rise for rise in rises.values() if rise.any()), None)
        if first is None:
            return np.zeros(len(self._model.mesh.cells)), {}
        hottest = np.abs(first).argmax()
        shares = first / first[hottest]
        if not all(np.allclose(rise, rise[hottest] * shares, atol=0) for rise in rises.values()):
            raise InputError(
                "load.temperature: an .inp cannot heat other cells in each load case. Export the "
                "part as .msh."
            )
        return shares, {name: float(rise[hottest]) for name, rise in rises.items()}
