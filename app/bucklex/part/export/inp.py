"""A part as a deck for CalculiX or Abaqus, with a step for each load case."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bucklex.case.combinations import has_preload
from bucklex.case.contents import case_of
from bucklex.case.placed import Load
from bucklex.case.schema import Case
from bucklex.errors import InputError
from bucklex.model.mesh import in_3d
from bucklex.model.placing import place_area
from bucklex.model.selection import Selection
from bucklex.part.export.cards import reals, set_card
from bucklex.part.export.inp_material import (
    elastic_cards,
    expansion_cards,
    is_sheet,
    shell_elastic_cards,
)
from bucklex.part.export.inp_springs import spring_elements, spring_solids
from bucklex.part.export.nodes import FittedModel

type _Names = list[str | None]  # Of the load cases that act together. None is the preload.


def keys_beyond_inp(case: Case) -> Iterator[str]:
    """What the deck would leave out, and so be a different problem."""
    used = {"[periodic]": case.periodic, "material.cell": case.material.cell}
    return (key for key, is_used in (used | {"extensions": case.needs}).items() if is_used)


def can_buckle(case: Case) -> bool:
    """CalculiX refuses a temperature in a *BUCKLE step, and misreads that of a step before it."""
    return not any(load.temperature for load in case.load)


def write_inp(path: Path, model: FittedModel) -> None:
    path.write_text("\n".join([*_Deck(model).cards(), ""]), encoding="ascii")


def _shell_sections(material: str, gauges: np.ndarray) -> Iterator[str]:
    """Of the cells whose gauge is not zero."""
    for number, gauge in enumerate(np.unique(gauges[gauges > 0]), start=1):
        name = f"{material}_gauge_{number}"
        yield from set_card("ELSET", name, np.flatnonzero(gauges == gauge))
        yield from (f"*SHELL SECTION, ELSET={name}, MATERIAL={material}", reals([gauge]))


class _Deck:
    def __init__(self, model: FittedModel) -> None:
        self._model, self._case, self._layout = model, model.case, model.layout
        self._heated, self._temperatures = self._heating()
        self._modes, self._steps = model.case.buckling.modes * can_buckle(model.case), 0

    def cards(self) -> Iterator[str]:
        case = self._case
        yield f"** Written by bucklex: {ascii(case.title)[:120]}"
        for cards in (self._mesh, self._materials, self._springs, self._sets):
            yield from cards()
        if self._temperatures:
            yield from ("*INITIAL CONDITIONS, TYPE=TEMPERATURE", "all_nodes, 0")
        yield from ("*BOUNDARY", *self._held([]))
        if modes := self._modes:
            yield "** CalculiX finds the factors nearest to 1. If any is below 1, reduce the loads."
            if has_preload(case):
                yield from self._step("*STEP", ["*STATIC"], [None])
            start = "*STEP, PERTURBATION" if has_preload(case) else "*STEP"
            for name in case.load_cases:
                yield from self._step(start, ["*BUCKLE", f"{modes}, 1e-6"], [name])
        if case.nonlinear:
            procedure = ["*STATIC", f"{1 / case.nonlinear.steps:.6g}, 1"]
            yield from self._step("*STEP, NLGEOM, INC=1000", procedure, [*case.load_cases, None])
        elif not modes:
            for name in case.load_cases:
                yield from self._step("*STEP", ["*STATIC"], [name, None])

    def _mesh(self) -> Iterator[str]:
        model, dimension = self._model, self._model.mesh.dimension
        yield "*NODE, NSET=all_nodes"
        yield from (f"{n}, {reals(point)}" for n, point in enumerate(model.points.tolist(), 1))
        flat = "CPS" if is_sheet(self._case.material, dimension) else "CPE"
        family = flat if dimension == 2 else "S" if model.mesh.is_shell else "C3D"
        count = model.cells.shape[1]
        yield f"*ELEMENT, TYPE={family}{count}{'R' * (count == 8)}, ELSET=body"
        for number, nodes in enumerate((model.cells + 1).tolist(), start=1):
            yield ", ".join(map(str, [number, *nodes]))

    def _materials(self) -> Iterator[str]:
        material, dimension = self._case.material, self._model.mesh.dimension
        by_cell, gauges = (
            np.column_stack([self._layout.young, self._heated]),
            self._layout.thickness,
        )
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
                yield from _shell_sections(name, gauges * (kind_of_cell == index))
                continue
            yield f"*SOLID SECTION, ELSET={name}, MATERIAL={name}"
            if dimension == 2:
                yield reals([material.depth])

    def _springs(self) -> Iterator[str]:
        """To the ground, at the nodes."""
        model, total = self._model, np.zeros_like(self._model.points)
        for spring in self._case.spring:
            area = place_area(model.mesh, spring.where, "spring")
            total += model.spread(area, spring.stiffness, spring.foundation)
        write = spring_solids if self._modes else spring_elements
        yield from write(model, total)

    def _sets(self) -> Iterator[str]:
        model, layout = self._model, self._layout
        for number, support in enumerate(self._case.support, start=1):
            if len(nodes := model.nodes_in(support.where)):
                yield from set_card("NSET", f"support_{number}", nodes)
        for number, (load, area) in enumerate(zip(self._case.load, layout.loads, strict=True), 1):
            if len(rows := model.corners_of(area)):
                yield from set_card("NSET", f"load_{number}", np.unique(model.with_middles(rows)))
            elif load.gravity and (cells := self._cells_of(load)).any():
                yield from set_card("ELSET", f"load_{number}", np.flatnonzero(cells))

    def _step(self, start: str, procedure: list[str], names: _Names) -> Iterator[str]:
        listed = " and ".join(
            ascii(name)[:60] if name else "the preload"
            for name in names
            if name or has_preload(self._case)
        )
        yield from (f"** Loads: {listed}", start, *procedure)
        replacing = ", OP=NEW" * bool(self._steps)
        self._steps += 1
        forces, weights = np.zeros((len(self._model.points), self._model.mesh.components)), []
        loads = zip(self._case.load, self._layout.loads, strict=True)
        for number, (load, area) in enumerate(loads, start=1):
            if case_of(load) in names and area.nodes.any():
                forces += self._model.forces(load, area)
            elif case_of(load) in names and any(load.gravity or ()) and self._cells_of(load).any():
                size = np.linalg.norm(gravity := in_3d(np.array([load.gravity]))[0])
                weights.append(f"load_{number}, GRAV, {reals([size, *gravity / size])}")
        yield f"*CLOAD{replacing}"
        for node, axis in np.argwhere(forces):
            yield f"{node + 1}, {axis + 1}, {reals([forces[node, axis]])}"
        if any(load.gravity for load in self._case.load):
            yield from (f"*DLOAD{replacing}", *weights)
        if self._temperatures:
            rise = sum(self._temperatures.get(name, 0) for name in names)
            yield from ("*TEMPERATURE", f"all_nodes, {reals([rise])}")
        if any(support.displacement for support in self._case.support):
            yield from ("*BOUNDARY", *self._held(names))
        yield from ("*NODE FILE", "U", "*EL FILE", "S", "*END STEP")

    def _held(self, names: _Names) -> Iterator[str]:
        """A later line holds over an earlier one, so the supports that move come last."""
        model, moved = self._model, np.zeros_like(self._model.points)
        placed = zip(self._case.support, self._layout.supports, strict=True)
        for number, (support, (nodes, directions)) in enumerate(placed, start=1):
            for axis in np.flatnonzero(directions & nodes.any()) + 1:
                yield f"support_{number}, {axis}, {axis}"
            if support.displacement and case_of(support) in names:
                moved[model.nodes_in(support.where)] += support.displacement
        for node, axis in np.argwhere(moved):
            yield f"{node + 1}, {axis + 1}, {axis + 1}, {reals([moved[node, axis]])}"

    def _heating(self) -> tuple[np.ndarray, dict[str | None, float]]:
        """Each cell's share of the rise, and the rise in each load case.

        A deck's temperatures are on nodes, so cells that are not heated expand less instead.
        """
        rises: dict[str | None, np.ndarray] = {}
        for load in (load for load in self._case.load if load.temperature):
            rises[case_of(load)] = (
                rises.get(case_of(load), 0) + self._cells_of(load) * load.temperature
            )
        first = next((rise for rise in rises.values() if rise.any()), None)
        if first is None:
            return np.zeros(len(self._model.cells)), {}
        hottest = np.abs(first).argmax()
        shares = first / first[hottest]
        if not all(np.allclose(rise, rise[hottest] * shares, atol=0) for rise in rises.values()):
            raise InputError(
                "load.temperature: an .inp cannot heat other cells in each load case. Export the "
                "part as .msh."
            )
        return shares, {name: float(rise[hottest]) for name, rise in rises.items()}

    def _cells_of(self, load: Load) -> np.ndarray:
        mesh = self._model.mesh
        if load.where:
            return Selection(mesh, load.where, "load").cells()
        return np.ones(len(mesh.cells), dtype=bool)
