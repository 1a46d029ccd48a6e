"""A body with its supports and loads, for another solver: gmsh .msh and Abaqus or CalculiX .inp."""

import logging
from collections.abc import Iterator
from pathlib import Path

import meshio
import numpy as np

from bucklex.case.combinations import has_preload, moves_supports
from bucklex.case.placed import Load
from bucklex.case.schema import Case
from bucklex.model.layout import Layout
from bucklex.output.export.body import Body
from bucklex.output.export.surfaces import outward_facets
from bucklex.output.fields import in_3d

log = logging.getLogger(__name__)

# By corner count, the edges in the order of their middle nodes in Abaqus and meshio.
_EDGES = {
    1: [],
    2: [(0, 1)],
    3: [(0, 1), (1, 2), (2, 0)],
    4: [(0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3)],
}
# By node count in that dimension, each node's share of an even load on a facet.
_SHARES = {(2, 2): [1 / 2] * 2, (2, 3): [1 / 6, 1 / 6, 2 / 3], (3, 3): [1 / 3] * 3}
_SHARES[3, 6] = [0] * 3 + [1 / 3] * 3


class FittedModel:
    """The body's nodes and elements, linear or quadratic, with the case's layout on them."""

    def __init__(self, case: Case, layout: Layout, body: Body, quadratic: bool) -> None:
        self.case, self.layout, self.body = case, layout, body
        self.mesh, self._quadratic = body.mesh, quadratic
        corners = self.mesh.cells
        edges = corners[:, _EDGES[corners.shape[1]] if quadratic else np.zeros((0, 2), dtype=int)]
        self._edge_keys = np.unique(self._keys(edges))
        self._edges = np.column_stack(divmod(self._edge_keys, len(self.mesh.points)))
        self.points = np.vstack([self.mesh.points, self.mesh.points[self._edges].mean(axis=1)])
        self.cells = self.with_middles(corners)
        self._facets = outward_facets(self.mesh)

    def with_middles(self, corners: np.ndarray) -> np.ndarray:
        if not self._quadratic or corners.shape[1] == 1:
            return corners
        places = np.searchsorted(self._edge_keys, self._keys(corners[:, _EDGES[corners.shape[1]]]))
        return np.hstack([corners, len(self.mesh.points) + places])

    def nodes_in(self, selected: np.ndarray) -> np.ndarray:
        corners = self.body.nodes_in(selected)
        return np.flatnonzero(np.concatenate([corners, corners[self._edges].all(axis=1)]))

    def facets_in(self, selected: np.ndarray) -> np.ndarray:
        return self._facets[self.body.nodes_in(selected)[self._facets].all(axis=1)]

    def loaded(self, index: int) -> np.ndarray:
        """Rows of corners: the load's facets, or its single nodes."""
        placed = self.layout.loads[index]
        if not placed.facets.any():
            return np.flatnonzero(self.body.nodes_in(placed.nodes))[:, None]
        # A facet can have all its nodes among the load's without lying in a loaded one.
        design = self.layout.mesh.boundary
        rows = np.flatnonzero(self.body.nodes_in(placed.nodes)[self._facets].all(axis=1))
        parents = self.body.parents[self.mesh.boundary.cells[rows]]
        return self._facets[rows[np.isin(parents, design.cells[placed.facets])]]

    def forces(self) -> np.ndarray:
        forces = np.zeros_like(self.points)
        for index, load in enumerate(self.case.load):
            if len(rows := self.loaded(index)):
                shares = _SHARES.get((self.mesh.dimension, self.with_middles(rows).shape[1]), [1])
                totals = self._totals(load, rows)
                np.add.at(forces, self.with_middles(rows), totals[:, None] * np.c_[shares])
        return forces

    def _totals(self, load: Load, rows: np.ndarray) -> np.ndarray:
        """The force on each facet or node."""
        edges = self.points[rows[:, 1:]] - self.points[rows[:, :1]]
        if rows.shape[1] == 1:
            areas = np.ones((len(rows), 1))
        elif rows.shape[1] == 2:
            areas = edges[:, 0, ::-1] * [1, -1] * self.case.material.depth
        else:
            areas = np.cross(edges[:, 0], edges[:, 1]) / 2
        sizes = np.linalg.norm(areas, axis=1)
        if load.force:
            return np.outer(sizes / sizes.sum(), load.force)
        return np.outer(sizes, load.traction) if load.traction else -(load.pressure or 0) * areas

    def _keys(self, edges: np.ndarray) -> np.ndarray:
        return edges.min(axis=-1) * len(self.mesh.points) + edges.max(axis=-1)


def write_msh(path: Path, model: FittedModel) -> None:
    groups = {"body": model.mesh.cells}
    for number, support in enumerate(model.layout.supports, start=1):
        facets, nodes = model.facets_in(support.nodes), model.body.nodes_in(support.nodes)
        spans = len(np.unique(facets)) == nodes.sum()
        groups[f"support_{number}"] = facets if spans else np.flatnonzero(nodes)[:, None]
    groups |= {f"load_{index + 1}": model.loaded(index) for index in range(len(model.case.load))}

    blocks, tags, names = [], [], {}
    for tag, (name, corners) in enumerate(groups.items(), start=1):
        if len(corners):
            dimension, nodes = corners.shape[1] - 1, model.with_middles(corners)
            kind = ("vertex", "line", "triangle", "tetra")[dimension]
            blocks.append((kind + str(nodes.shape[1]) * (nodes is not corners), nodes))
            tags.append(np.full(len(nodes), tag))
            names[name] = np.array([tag, dimension])
    data = {"gmsh:physical": tags, "gmsh:geometrical": tags}
    mesh = meshio.Mesh(in_3d(model.points), blocks, cell_data=data, field_data=names)
    meshio.gmsh.write(path, mesh, fmt_version="2.2", binary=False)


def keys_beyond_inp(case: Case) -> Iterator[str]:
    """What the deck would leave out, and so be a different problem."""
    used = {
        "[periodic]": case.periodic,
        "anisotropic material": case.material.young is None,
        "extensions": case.needs,
        "springs": case.spring,
        "several load cases": len(case.load_cases) > 1,
        "preload": has_preload(case),
        "moved supports": moves_supports(case),
        "gravity or temperature": not all(load.is_on_surface for load in case.load),
    }
    return (key for key, is_used in used.items() if is_used)


def write_inp(path: Path, model: FittedModel) -> None:
    path.write_text("\n".join([*_mesh_cards(model), *_step_cards(model), ""]), encoding="ascii")


def _real(value: float) -> str:
    return f"{value:.12e}"  # CalculiX reads 20 characters of a number.


def _set_card(kind: str, name: str, members: np.ndarray) -> Iterator[str]:
    yield f"*{kind}, {kind}={name}"
    for first in range(0, len(members), 10):
        yield ", ".join(map(str, members[first : first + 10] + 1))


def _mesh_cards(model: FittedModel) -> Iterator[str]:
    material, flat = model.case.material, model.mesh.dimension == 2
    yield f"** Written by bucklex: {ascii(model.case.title)[:120]}"
    yield "*NODE, NSET=all_nodes"
    for number, point in enumerate(model.points.tolist(), start=1):
        yield ", ".join([str(number), *map(_real, point)])
    family = "C3D" if not flat else "CPE" if material.plane == "strain" else "CPS"
    yield f"*ELEMENT, TYPE={family}{model.cells.shape[1]}, ELSET=body"
    for number, nodes in enumerate((model.cells + 1).tolist(), start=1):
        yield ", ".join(map(str, [number, *nodes]))
    young = model.layout.young[model.body.parents]
    for number, modulus in enumerate(np.unique(young), start=1):
        name = f"material_{number}"
        yield from _set_card("ELSET", name, np.flatnonzero(young == modulus))
        yield from (f"*MATERIAL, NAME={name}", "*ELASTIC")
        yield f"{_real(modulus)}, {_real(material.poisson or 0)}"
        yield f"*SOLID SECTION, ELSET={name}, MATERIAL={name}"
        if flat:
            yield _real(material.depth)


def _step_cards(model: FittedModel) -> Iterator[str]:
    held: list[str] = []
    for number, support in enumerate(model.layout.supports, start=1):
        if len(nodes := model.nodes_in(support.nodes)):
            yield from _set_card("NSET", f"support_{number}", nodes)
            held += [f"support_{number}, {a}, {a}" for a in np.flatnonzero(support.directions) + 1]
    for index in range(len(model.case.load)):
        if len(rows := model.loaded(index)):
            yield from _set_card("NSET", f"load_{index + 1}", np.unique(model.with_middles(rows)))
    yield from ("*BOUNDARY", *held, "*STEP")
    modes = model.case.buckling.modes
    if modes:
        yield "** CalculiX finds the factors nearest to 1. If any is below 1, reduce the loads."
    yield from ("*BUCKLE", f"{modes}, 1e-6") if modes else ("*STATIC",)
    yield "*CLOAD"
    forces = model.forces()
    for node, axis in np.argwhere(forces):
        yield f"{node + 1}, {axis + 1}, {_real(forces[node, axis])}"
    yield from ("*NODE FILE", "U", "*END STEP")
