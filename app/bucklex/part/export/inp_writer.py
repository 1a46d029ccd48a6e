"""Writes a specimen as the cards of a deck for CalculiX or Abaqus, in which numbers start at 1."""

from collections.abc import Iterable, Mapping
from itertools import pairwise

import numpy as np

from bucklex.case.schema import Case
from bucklex.case.tables.axes import Axes, Cylindrical
from bucklex.case.tables.material import Material
from bucklex.case.tables.units import SYSTEMS
from bucklex.errors import InputError
from bucklex.mesh.geometry.arrays import in_3d
from bucklex.model.specimen import Specimen
from bucklex.part.export.inp_followers import LeverSolid

# Where our Voigt components stand in the deck's order: 11, 22, 33, 12, 13, 23.
_DECK_ORDER = {3: [0, 1, 3], 6: [0, 1, 2, 5, 4, 3]}
# The stiffness across a sheet, over its modulus. It keeps the layers of the solid from shearing.
_ACROSS = 100.0
_NEVER = 100.0  # A yield stress, over the modulus.
# Over the body's size. The taller a tetrahedron, the less its stress adds to its stiffness.
_SPRING_HEIGHT = 100.0
# A lever's stiffness, over that of its surface. As stiff a one would slow a nonlinear step.
_LINEAR_LEVER, _NONLINEAR_LEVER = 1e6, 1e3


def reals(*values: float) -> str:
    return ", ".join(f"{value:.12e}" for value in values)  # CalculiX reads 20 characters of each.


def _orientation(name: str, axes: Axes) -> tuple[str, str]:
    if isinstance(axes, Cylindrical):
        line = axes.cylinder
        return f"*ORIENTATION, NAME={name}, SYSTEM=CYLINDRICAL", reals(*line.start, *line.to)
    return f"*ORIENTATION, NAME={name}", reals(*(x for axis in axes for x in (*axis, 0)[:3]))


class DeckWriter:
    """Collects the cards of a body, then those of its steps.

    A deck's temperatures are on nodes, so the cells that are heated less have a lower expansion
    instead, by the factor `heating`. With that, the `temperatures` of the load cases give their
    thermal strains.
    """

    def __init__(
        self, case: Case, body: Specimen, pressures: Mapping[str | None, np.ndarray]
    ) -> None:
        """The body's forces leave out its levers, and those `pressures` [cell, face]."""
        self._pressures, self._is_nonlinear = pressures, bool(case.nonlinear)
        self._on_levers: list[tuple[str | None, int, np.ndarray]] = []  # With the first node.
        # The nodes and directions that the loadings move, with how far each does.
        self._driven: list[tuple[int, int, dict[str | None, float]]] = []
        self._body, self._steps, self._is_shell = body, 0, body.fixed.shape[1] == 6
        self._lines = [f"** Written by bucklex: {ascii(case.title)[:120]}"]
        if units := SYSTEMS.get(case.units or ""):
            self.add(f"** Units: {units.length}, {units.force}, {units.stress}, s.")
        else:
            self.add("** Units: those of the case, which names none.")
        self._last_node = self._last_element = 0
        fields = np.array([loads.temperatures for loads in body.loads.values()])
        hottest = np.unravel_index(np.abs(fields).argmax(), fields.shape)
        self.heating, self.temperatures = fields[hottest[0]], {}
        if fields.any():
            self.heating = self.heating / fields[hottest]
            rises = fields @ self.heating / (self.heating @ self.heating)
            self.temperatures = dict(zip(body.loads, rises, strict=True))
        if any(loads.field.any() for loads in body.loads.values()):
            if np.ptp(self.heating):
                raise InputError(
                    "load.temperatures: an .inp cannot hold them beside a temperature on only some "
                    "cells. Put that into the rows, or export the part as .msh."
                )
            self.heating = np.ones_like(self.heating)
            self.temperatures = dict(zip(body.loads, fields[:, 0], strict=True))

    @property
    def text(self) -> str:
        return "\n".join([*self._lines, ""])

    def add(self, *lines: str) -> None:
        self._lines += lines

    def add_set(self, kind: str, name: str, members: np.ndarray) -> None:
        self.add(f"*{kind}, {kind}={name}")
        for first in range(0, len(members), 10):
            self.add(", ".join(map(str, members[first : first + 10] + 1)))

    def add_body(self, thickness: np.ndarray, *, is_elastic: bool, buckles: bool = False) -> None:
        """Adds all that comes before the steps. Only plane cells and shells use `thickness`."""
        body, corners = self._body, self._body.cells.shape[1]
        kind = f"C3D{corners}"
        if self._is_shell:
            kind = "S8R" if corners == 8 else f"S{corners}"
        elif body.dimension == 2:
            kind = f"CPE{corners}" if body.sections.is_plane_strain else f"CPS{corners}"
        self._add_nodes(body.points, "*NODE, NSET=all_nodes")
        self._add_elements(kind, "body", body.cells + 1)
        self._add_materials(thickness, is_elastic, is_sheet=kind.startswith("CPS"))
        self._add_levers(
            thickness, _LINEAR_LEVER if is_elastic and not self._is_nonlinear else _NONLINEAR_LEVER
        )
        if buckles:
            self._add_spring_solids()
        else:
            self._add_spring_elements()
        self._add_constraints()
        self._add_supports()
        if self.temperatures:
            self.add("*INITIAL CONDITIONS, TYPE=TEMPERATURE", "all_nodes, 0")

    def add_loads(self, factors: dict[str | None, float], weights: list[str] | None = None) -> None:
        """Replaces the last step's loads by those multiples of load cases, and *DLOAD lines."""
        loads, replacing = self._body.loads, ", OP=NEW" if self._steps else ""
        self._steps += 1
        acting = [(loads[name], factor) for name, factor in factors.items() if name in loads]
        forces = np.sum([factor * loading.forces for loading, factor in acting], axis=0)
        self.add(f"*CLOAD{replacing}")
        for node, axis in np.argwhere(np.abs(forces) > 1e-13 * np.abs(forces).max()):
            self.add(f"{node + 1}, {axis + 1}, {reals(forces[node, axis])}")
        for name, first, on_corners in self._on_levers:
            for corner, axis in np.argwhere(values := factors.get(name, 0) * on_corners):
                self.add(f"{first + corner}, {axis + 1}, {reals(values[corner, axis])}")
        if weights is not None or self._pressures:
            self.add(f"*DLOAD{replacing}", *weights or ())
        if on_faces := [factors.get(name, 0) * each for name, each in self._pressures.items()]:
            for cell, face in np.argwhere(values := np.sum(on_faces, axis=0)):
                self.add(f"{cell + 1}, P{face + 1}, {reals(values[cell, face])}")
        if self.temperatures:
            rise = sum(factor * self.temperatures.get(name, 0) for name, factor in factors.items())
            self.add("*TEMPERATURE", f"all_nodes, {reals(rise)}")
            field = np.sum([factor * loading.field for loading, factor in acting], axis=0)
            self.add(*(f"{n + 1}, {reals(rise + field[n])}" for n in np.flatnonzero(field)))
        if self._driven:
            self.add("*BOUNDARY")
        for node, axis, by_loading in self._driven:
            moved = sum(factor * by_loading.get(name, 0) for name, factor in factors.items())
            self.add(f"{node}, {axis + 1}, {axis + 1}, {reals(moved)}")

    def end_step(self, *, prints: bool, fields: str = "S") -> None:
        """Asks for the fields, and if it `prints` for the reactions and the probes' motions."""
        for name in self._body.sets if prints else ():
            if name.startswith("support"):
                self.add(f"*NODE PRINT, NSET={name}, TOTALS=ONLY", "RF")
            else:
                self.add(f"*NODE PRINT, NSET={name}", "U")
        self.add("*NODE FILE", "U", "*EL FILE", fields, "*END STEP")

    def _add_nodes(self, points: np.ndarray, card: str = "*NODE") -> range:
        numbers = range(self._last_node + 1, self._last_node + 1 + len(points))
        self.add(card, *(f"{n}, {reals(*p)}" for n, p in enumerate(points.tolist(), numbers[0])))
        self._last_node = numbers[-1]
        return numbers

    def _add_elements(self, kind: str, name: str, rows: Iterable[Iterable[int]]) -> None:
        self.add(f"*ELEMENT, TYPE={kind}, ELSET={name}")
        for nodes in rows:
            self._last_element += 1
            self.add(", ".join(map(str, [self._last_element, *nodes])))

    def _add_materials(self, thickness: np.ndarray, is_elastic: bool, is_sheet: bool) -> None:
        body, sections = self._body, self._body.sections
        scales = body.scale.round(3).clip(min=1e-3)
        depths = thickness if body.dimension == 2 else 0 * thickness
        by_cell = np.column_stack([sections.index, sections.young, scales, self.heating, depths])
        kinds, kind_of_cell = np.unique(by_cell, axis=0, return_inverse=True)
        for index, (row, young, scale, heating, depth) in enumerate(kinds):
            name, cells = f"material_{index + 1}", np.flatnonzero(kind_of_cell == index)
            material, axes = sections.table[int(row)].material, sections.table[int(row)].axes
            self.add_set("ELSET", name, cells)
            self.add(f"*MATERIAL, NAME={name}")
            self._add_elasticity(
                material, young, scale, self._is_shell or (is_sheet and is_elastic)
            )
            if (curve := material.plastic_curve) and not is_elastic:
                self.add("*PLASTIC", *(reals(scale * stress, strain) for strain, stress in curve))
            elif not (is_elastic or material.stiffness):
                self.add(
                    "** It never yields. Without this card CalculiX would take St Venant's law,",
                    "** which softens under a large compression, and not its law for large strain.",
                )
                self.add("*PLASTIC", reals(_NEVER * scale * young, 0))
            if material.density:
                self.add("*DENSITY", reals(material.density))
            x, y, z = heating * np.array(material.expansions)
            if self.temperatures and is_sheet and is_elastic:
                self.add("*EXPANSION, TYPE=ORTHO", reals(x, y, 0))
            elif self.temperatures and x == y == z:
                self.add("*EXPANSION", reals(x))
            elif self.temperatures:
                self.add("*EXPANSION, TYPE=ORTHO", reals(x, y, z))
            if self._is_shell:
                for number, value in enumerate(np.unique(thickness[cells]), start=1):
                    section = f"{name}_thickness_{number}"
                    self.add_set("ELSET", section, cells[thickness[cells] == value])
                    self.add(f"*SHELL SECTION, ELSET={section}, MATERIAL={name}", reals(value))
            else:
                self.add(*_orientation(name, axes) if axes else ())
                turned = f", ORIENTATION={name}" if axes else ""
                self.add(f"*SOLID SECTION, ELSET={name}, MATERIAL={name}{turned}")
            if body.dimension == 2:
                self.add(reals(depth))

    def _add_elasticity(
        self, material: Material, young: float, scale: float, is_uncoupled: bool
    ) -> None:
        """Adds Hooke's law. An uncoupled one has no Poisson's effect across the thickness.

        CalculiX expands sheets and shells to solids. That effect would stiffen a thick sheet, and
        a shell wherever its thickness or its normal changes.
        """
        stiffness, poisson = material.stiffness, material.poisson or 0
        if stiffness:
            matrix, order = _ACROSS * young * np.eye(6), _DECK_ORDER[len(stiffness)]
            matrix[np.ix_(order, order)] = scale * np.array(stiffness)
            rows = np.split(matrix[np.tril_indices(6)], [8, 16])
            self.add("*ELASTIC, TYPE=ANISO", *(reals(*row) for row in rows))
        elif is_uncoupled:
            shear = young / (2 + 2 * poisson)
            across, transverse = (young, shear) if self._is_shell else [_ACROSS * young] * 2
            self.add("** Plane stress at any thickness: the third direction is not coupled.")
            self.add("*ELASTIC, TYPE=ENGINEERING CONSTANTS")
            self.add(reals(young, young, across, poisson, 0, 0, shear, transverse))
            self.add(reals(transverse))
        else:
            self.add("*ELASTIC", reals(scale * young, poisson))

    def _add_levers(self, thickness: np.ndarray, stiffer: float) -> None:
        body, size = self._body, self._body.dimension
        levers = [(name, lever) for name, loads in body.loads.items() for lever in loads.levers]
        for number, (loading, lever) in enumerate(levers, start=1):
            solid, name = LeverSolid.of(lever, body.points), f"lever_{number}"
            self.add("** This stiff tetrahedron is the lever of a remote force.")
            corners = self._add_nodes(solid.corners, "*NODE, NSET=all_nodes")
            self._on_levers.append((loading, corners[0], solid.forces))
            self._add_elements("C3D4", name, [corners])
            depth = thickness.max() if size == 2 else np.ptp(body.points[solid.nodes], axis=0).max()
            young = stiffer * body.young.max() * depth / np.ptp(solid.corners[:, 0])
            self.add(f"*MATERIAL, NAME={name}", "*ELASTIC", reals(young, 0))
            if density := body.material.density:
                self.add("*DENSITY", reals(1e-12 * density))
            self.add(f"*SOLID SECTION, ELSET={name}, MATERIAL={name}", "*EQUATION")
            nodes = [*corners[: size + 1], *solid.nodes + 1]
            for row, first in zip(solid.equations, solid.dependent, strict=True):
                terms = [first, *np.setdiff1d(np.flatnonzero(np.abs(row) > 1e-12), first)]
                self.add(str(len(terms)))
                self.add(*(f"{nodes[n // size]}, {n % size + 1}, {reals(row[n])}" for n in terms))
            if size == 2:
                self.add("*BOUNDARY", *(f"{corner}, 3, 3" for corner in corners))

    def _drive(self, node: int, axis: int, by_loading: dict[str | None, float]) -> None:
        if any(by_loading.values()):
            self._driven.append((node, axis, by_loading))

    def _add_spring_elements(self) -> None:
        for node, axis in np.argwhere(springs := self._body.springs):
            name = f"spring_{self._last_element + 1}"
            self._add_elements("SPRING1", name, [[node + 1]])
            self.add(f"*SPRING, ELSET={name}", str(axis + 1), reals(springs[node, axis]))

    def _add_spring_solids(self) -> None:
        """Adds springs as solids, as CalculiX 2.20 counts a spring element twice in *BUCKLE.

        A tetrahedron of volume V on a fixed base holds its apex, at the height h along z, with
        V / h^2 times D1313, D2323 and D3333 along x, y and z.
        """
        body, height = self._body, _SPRING_HEIGHT * self._body.size
        corners = height * np.array([[0, 0, -1], [1, 0, -1], [0, 1, -1], [0, 0, 0]])
        points, moduli = in_3d(body.points), in_3d(body.springs) * 6 / height
        for node in np.flatnonzero(body.springs.any(axis=1)):
            name = f"spring_{self._last_element + 1}"
            x, y, z = np.maximum(moduli[node], 1e-9 * moduli[node].max())
            self.add("** This spring is a tall tetrahedron on a fixed base.")
            *base, apex = self._add_nodes(points[node] + corners)
            self._add_elements("C3D4", name, [[*base, apex]])
            self.add(f"*MATERIAL, NAME={name}", "*ELASTIC, TYPE=ORTHO")
            self.add(reals(z, 0, z, 0, 0, z, z, x), reals(y))
            self.add(f"*SOLID SECTION, ELSET={name}, MATERIAL={name}", "*EQUATION")
            for axis in range(1, body.dimension + 1):
                self.add("2", f"{apex}, {axis}, 1., {node + 1}, {axis}, -1.")
            self.add("*BOUNDARY", *(f"{corner}, 1, 3" for corner in base))
            if body.dimension == 2:
                self.add(f"{apex}, 3, 3")

    def _add_constraints(self) -> None:
        """Adds equations and rigid bodies. An equation starts with an unknown that no other has."""
        rows = self._body.equations
        counts = np.bincount(rows.indices, minlength=1)
        gaps = {name: self._body.gaps(name) for name in self._body.loads}
        is_moved = np.any(list(gaps.values()), axis=0)
        if is_moved.any():
            self.add("** Each of these nodes moves one oblique support.")
            drivers = iter(self._add_nodes(np.zeros((is_moved.sum(), 3))))
        if rows.shape[0]:
            self.add("*EQUATION")
        for row, (first, last) in enumerate(pairwise(rows.indptr)):
            columns, factors = rows.indices[first:last], rows.data[first:last]
            self.add(str(len(columns) + is_moved[row]))
            for term in np.lexsort((-np.abs(factors), counts[columns])):
                node, axis = divmod(columns[term], self._body.fixed.shape[1])
                self.add(f"{node + 1}, {axis + 1}, {reals(factors[term])}")
            if is_moved[row]:
                self.add(f"{(driver := next(drivers))}, 1, -1.")
                self._drive(driver, 0, {name: values[row] for name, values in gaps.items()})
        for number, (nodes, points, directions) in enumerate(self._body.rigid, start=1):
            shift, turn = self._add_nodes(np.tile(points.mean(axis=0), (2, 1)))
            self.add_set("NSET", f"rigid_{number}", nodes)
            self.add(f"*RIGID BODY, NSET=rigid_{number}, REF NODE={shift}, ROT NODE={turn}")
            # Holding several mirror images of a point also stops the turns that would move them.
            levers = np.outer(np.ptp(points, axis=0) > 0, directions[:3])
            turns = directions[3:] | (levers | levers.T)[[1, 2, 0], [2, 0, 1]]
            for row, axis in np.argwhere([directions[:3], turns]):
                self.add("*BOUNDARY", f"{shift + row}, {axis + 1}, {axis + 1}")
                motions = {
                    name: loads.motions[number - 1][:, 3 * row + axis].mean()
                    for name, loads in self._body.loads.items()
                }
                self._drive(shift + row, axis, motions)

    def _add_supports(self) -> None:
        """Adds the sets, and holds each support's by its name, and the remaining nodes singly."""
        fixed, remaining = self._body.fixed, self._body.fixed.copy()
        for name, nodes in self._body.sets.items():
            self.add_set("NSET", name, np.flatnonzero(nodes))
        self.add("*BOUNDARY")
        for name, nodes in self._body.sets.items():
            if name.startswith("support"):
                axes = fixed[nodes].all(axis=0)
                self.add(*(f"{name}, {axis}, {axis}" for axis in np.flatnonzero(axes) + 1))
                remaining[nodes] &= ~axes
        self.add(*(f"{node}, {axis}, {axis}" for node, axis in np.argwhere(remaining) + 1))
        moved = {name: loads.moved for name, loads in self._body.loads.items()}
        for node, axis in np.argwhere(fixed & np.any(list(moved.values()), axis=0)):
            self._drive(node + 1, axis, {name: each[node, axis] for name, each in moved.items()})
