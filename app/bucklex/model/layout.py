"""A whole model as rank 0 holds it: the mesh, its sections, and where its conditions act."""

import hashlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from bucklex.case.schema import Case
from bucklex.case.tables.conditions import Load, Probe, Region, Rigid, Spring, Support
from bucklex.case.tables.material import Material
from bucklex.mesh.geometry.node_values import NodeValues
from bucklex.mesh.geometry.simplices import area_vectors
from bucklex.mesh.mesh import Mesh, any_of
from bucklex.mesh.rigid import Floating, floating_of
from bucklex.mesh.sampling.integrals import CellValues
from bucklex.mesh.sampling.pieces import Pieces
from bucklex.model.restraints import AppliedSupport, Restraints
from bucklex.model.sections import Sections


@dataclass(frozen=True)
class Conditions:
    """The tables that are present on a mesh, under the names that they have in a case.

    A derived mesh has every support and every load, but it may lack some of the others.
    """

    support: tuple[Support, ...] = ()
    spring: tuple[Spring, ...] = ()
    rigid: tuple[Rigid, ...] = ()
    load: tuple[Load, ...] = ()
    probe: tuple[Probe, ...] = ()
    region: tuple[Region, ...] = ()
    watched: tuple[str, ...] = ()  # The probes that have a limit, and so need material.
    inertia_relief: bool = False
    materials: Mapping[str, Material] = field(default_factory=dict)  # Those that regions name.


def keyed[T](name: str, tables: Iterable[T]) -> Iterator[tuple[str, T]]:
    """Pairs each table with the key that names it in messages."""
    return ((f"{name}[{number}]", table) for number, table in enumerate(tables, start=1))


class AppliedLoad(NamedTuple):
    """The boundary facets or the single nodes that a load acts on. `nodes` has those of either.

    A load in the material has neither. On voxels, it acts on nodes by their `areas`, which are
    those of `transfer.nodal_areas`.
    """

    facets: np.ndarray
    nodes: np.ndarray
    areas: np.ndarray | None = None
    weights: NodeValues | None = None  # Those that a file gives to a spring's single nodes.
    cells: np.ndarray | None = None  # Those of a load on cells, if it has a `where`.
    pieces: Pieces | None = None  # What it covers of its facets if it cuts any, or of its cells.
    # On quadratic cells: the forces that were given by node, or the areas of a group's weights.
    nodal: CellValues | None = None
    lone: np.ndarray | None = None  # The nodes under point loads, if only some of `nodes` may be.
    fractions: np.ndarray | None = None  # How much of each cell a body force covers.

    @property
    def has_area(self) -> bool:
        return bool(self.facets.any() or (self.areas is not None and self.areas[:, 1:].any()))


class AppliedRigid(NamedTuple):
    """The nodes that move as one rigid body, and how that is held."""

    nodes: np.ndarray
    directions: np.ndarray  # Of all six, those that are held at the point.
    point: np.ndarray


class CellSource(NamedTuple):
    """The unit cell that `material.cell` names."""

    case: Case
    layout: "Layout"
    density: np.ndarray


class Filling(NamedTuple):
    """What `material.cell` comes to. A tiled one also has a modulus and a density in each cell."""

    material: Material
    cell: CellSource | None = None
    young: np.ndarray | None = None
    density: np.ndarray | None = None


class Origin(NamedTuple):
    """How a derived mesh lies in the mesh that it was made from."""

    mesh: Mesh
    parents: np.ndarray  # The cell of that mesh that each cell lies in.
    weights: csr_array  # Interpolates from the nodes of that mesh.


@dataclass
class Layout:
    """A whole mesh, the section of each cell, and what each of the conditions selects.

    `supports`, `springs`, `loads` and `rigid` are in the order of their tables in `conditions`.
    """

    mesh: Mesh
    sections: Sections
    conditions: Conditions
    supports: list[AppliedSupport]
    springs: list[AppliedSupport]
    loads: list[AppliedLoad]
    rigid: tuple[AppliedRigid, ...]
    probes: dict[str, np.ndarray]
    solid: np.ndarray
    void: np.ndarray
    cell: CellSource | None = None
    tiling: np.ndarray | None = None  # The density of each cell, if `cell` is tiled.
    floating: Floating | None = None  # The rigid motions that are left free, where some may be.
    stress_weights: np.ndarray | None = None  # How many times a limit counts each cell's stress.
    origin: Origin | None = None
    buckling_supports: list[AppliedSupport] | None = None  # If they differ, by `support.only`.
    # [voxel, 2]: the factors on its modulus and its density, for the other materials that it holds.
    shares: np.ndarray | None = None

    @property
    def material(self) -> Material:
        return self.sections.material

    @property
    def filling(self) -> Filling:
        """What fills a mesh that is derived from this one."""
        return Filling(self.material, self.cell)

    @property
    def slenderness(self) -> float:
        """Its size over the typical thickness of its walls."""
        mesh = self.mesh
        if mesh.is_shell:
            return float(mesh.extent.max() / self.sections.thickness.min())
        facets = mesh.boundary.nodes
        area = np.linalg.norm(area_vectors(mesh.points, facets), axis=1).sum()
        area *= 2 if facets.shape[1] == 4 else 1
        return float(mesh.extent.max() * area / (2 * mesh.volumes.sum()))

    @property
    def volumes(self) -> np.ndarray:
        return self.mesh.material_volumes

    @property
    def has_joined_bodies(self) -> bool:
        """Whether two rigid bodies share a node."""
        return bool(np.max(sum(body.nodes for body in self.rigid)) > 1)

    @property
    def fixed(self) -> np.ndarray:
        """Whether each node is held in each direction."""
        return Restraints(self.mesh, self.supports).axes

    def restraints(self, *, of_bodies: bool = True) -> np.ndarray:
        """The `Restraints.held` of the supports, springs and pins, and roughly of rigid bodies."""
        parts, count = [*self.supports, *self.springs], self.mesh.components
        if of_bodies:
            parts += [AppliedSupport(body.nodes, body.directions[:count]) for body in self.rigid]
        for node, axis in self.floating.pins if self.floating else ():
            nodes = np.arange(len(self.mesh.points)) == node
            parts.append(AppliedSupport(nodes, np.arange(count) == axis))
        return Restraints(self.mesh, parts).held

    @property
    def grounded(self) -> np.ndarray:
        """A mask [node, direction] of what the `restraints` hold, at least in part."""
        held = self.restraints()
        return held if held.ndim == 2 else np.asarray(np.einsum("nii->ni", held) > 0.01)

    @property
    def fingerprint(self) -> str:
        """A hash that changes with the mesh, its sections, or what the conditions select in it."""
        mesh, sections = self.mesh, self.sections
        arrays = [self.fixed, self.solid, self.void, sections.young, sections.thickness]
        for applied in (self.supports, self.springs, self.loads, self.rigid):
            arrays += [condition.nodes for condition in applied]
        arrays += [load.cells for load in self.loads if load.cells is not None]
        arrays += [mesh.groups[side].nodes for tie in mesh.ties for side in tie[:2]]
        arrays += mesh.equations or ()
        arrays += [sections.index] if len(sections.table) > 1 else []
        digest = hashlib.sha256(mesh.fingerprint.encode())
        if mesh.source:
            digest.update(mesh.source.fingerprint.encode())
        if self.cell:
            digest.update(self.cell.layout.fingerprint.encode())
            for material in self.cell.case.used_materials.values():
                digest.update(material.model_dump_json(exclude_none=True).encode())
            arrays.append(self.cell.density)
        for array in arrays:
            digest.update(array.tobytes())
        return digest.hexdigest()

    @property
    def anchored_cells(self) -> np.ndarray:
        """The cells that touch a support or a load."""
        return self.mesh.cells_at(self.grounded.any(axis=1) | self.loaded_nodes)

    @property
    def loaded_cells(self) -> np.ndarray:
        """The cells with a loaded facet, or at a single node that is loaded."""
        cells, mesh = np.zeros(len(self.mesh.cells), dtype=bool), self.mesh
        for facets, nodes, *_ in self.loads:
            cells[mesh.boundary.cells[facets] if facets.any() else mesh.cells_at(nodes)] = True
        return cells

    @property
    def loaded_nodes(self) -> np.ndarray:
        return any_of((load.nodes for load in self.loads), len(self.mesh.points))

    @property
    def watched_nodes(self) -> np.ndarray:
        """The nodes that need material, though they bear no load."""
        probes = [nodes for name, nodes in self.probes.items() if name in self.conditions.watched]
        return any_of([*probes, *(body.nodes for body in self.rigid)], len(self.mesh.points))

    def set_afloat(self) -> "Layout":
        """A copy with the rigid motions that its supports and springs leave free."""
        held = replace(self, floating=None).restraints()
        return replace(self, floating=floating_of(self.mesh.points, held, self.loaded_nodes))

    def joined_to_images(self, *, at_rest: bool = False) -> list[AppliedRigid]:
        """The rigid bodies, which turn only as one with their image where they touch its plane.

        With `at_rest`, they are held as in the statics, even if the planes are antisymmetric.
        """
        bodies = []
        for body in self.rigid:
            held = body.directions.copy()
            for nodes, directions, _, axis in self.supports:
                if axis is not None and (nodes & body.nodes).any():
                    held[3:] |= (np.arange(3) == axis) != (at_rest or directions[axis])
            bodies.append(body._replace(directions=held))
        return bodies

    def as_it_buckles(self) -> "Layout":
        """A copy with the supports of the buckling modes."""
        supports = self.buckling_supports or self.supports
        layout = replace(self, supports=supports, buckling_supports=None)
        return layout.set_afloat() if self.conditions.inertia_relief else layout

    def antisymmetric_variants(self) -> list["Layout"]:
        """The layouts of the modes that are antisymmetric about some or all of the mirror planes.

        There, a plane holds just those directions that it leaves free for a symmetric one.
        """
        choices = [
            [part] if part.mirror is None else [part, part._replace(directions=~part.directions)]
            for part in self.supports
        ]
        _, *variants = product(*choices)
        return [replace(self, supports=list(supports)).set_afloat() for supports in variants]
