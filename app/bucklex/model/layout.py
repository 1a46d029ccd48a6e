"""Where a case's supports, loads, regions and probes are on the whole mesh. Rank 0 only."""

import hashlib
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bucklex.case.material import Material
from bucklex.case.schema import Case
from bucklex.model.mesh import Mesh


class PlacedSupport(NamedTuple):
    nodes: np.ndarray
    directions: np.ndarray


class PlacedLoad(NamedTuple):
    """It acts on boundary facets or on single nodes; `nodes` has the nodes of either.

    A load on cells has neither. On voxels, it acts on nodes by their `areas`, which are those of
    `transfer.nodal_areas`.
    """

    facets: np.ndarray
    nodes: np.ndarray
    areas: np.ndarray | None = None

    @property
    def has_area(self) -> bool:
        return bool(self.facets.any() or (self.areas is not None and self.areas[:, 1:].any()))


class CellSource(NamedTuple):
    case: Case
    layout: "Layout"
    density: np.ndarray


class Filling(NamedTuple):
    """What `material.cell` comes to. A tiled one also has a modulus and a density in each cell."""

    material: Material
    cell: CellSource | None = None
    young: np.ndarray | None = None
    density: np.ndarray | None = None


@dataclass
class Layout:
    mesh: Mesh
    material: Material
    cell: CellSource | None
    tiling: np.ndarray | None
    supports: list[PlacedSupport]
    springs: list[PlacedSupport]
    loads: list[PlacedLoad]
    probes: dict[str, np.ndarray]
    young: np.ndarray
    solid: np.ndarray
    void: np.ndarray
    body_load_cells: list[np.ndarray]  # For each load on cells that has a `where`.
    thickness: np.ndarray | None = None  # Of a shell's cells.

    @property
    def volumes(self) -> np.ndarray:
        return self.mesh.material_volumes

    @property
    def fixed(self) -> np.ndarray:
        """Whether each node is held in each direction."""
        return self._held_by(self.supports)

    @property
    def grounded(self) -> np.ndarray:
        """The same, by a support or a spring."""
        return self._held_by([*self.supports, *self.springs])

    @property
    def fingerprint(self) -> str:
        """It changes with the mesh, or with what the groups of its file select."""
        masks = [self.fixed, self.solid, self.void, *(load.nodes for load in self.loads)]
        parts = [*(mask.tobytes() for mask in masks), self.young.astype("<f8").tobytes()]
        if self.thickness is not None:
            parts.append(self.thickness.astype("<f8").tobytes())
        if self.mesh.source:
            parts.append(self.mesh.source.fingerprint.encode())
        if self.cell:
            parts += [
                self.cell.layout.fingerprint.encode(),
                self.cell.density.astype("<f8").tobytes(),
            ]
            parts.append(self.cell.case.model_dump_json(include={"material"}).encode())
        return hashlib.sha256(b"".join([self.mesh.fingerprint.encode(), *parts])).hexdigest()

    @property
    def fingerprint_of_parts(self) -> str:
        """What `fingerprint`, which checkpoints hold, leaves out: each part's own place."""
        masks = [part.nodes for part in (*self.supports, *self.springs)] + self.body_load_cells
        return hashlib.sha256(b"".join(mask.tobytes() for mask in masks)).hexdigest()

    @property
    def anchored_cells(self) -> np.ndarray:
        """The cells that touch a support or a load."""
        return np.asarray(
            (self.grounded.any(axis=1) | self.loaded_nodes)[self.mesh.cells].any(axis=1)
        )

    @property
    def loaded_cells(self) -> np.ndarray:
        """Those with a loaded facet, or at a single node that is loaded."""
        cells, mesh = np.zeros(len(self.mesh.cells), dtype=bool), self.mesh
        for facets, nodes, _ in self.loads:
            cells[
                mesh.boundary.cells[facets] if facets.any() else nodes[mesh.cells].any(axis=1)
            ] = True
        return cells

    @property
    def loaded_nodes(self) -> np.ndarray:
        none = np.zeros(len(self.mesh.points), dtype=bool)
        return np.asarray(np.logical_or.reduce([none, *(load.nodes for load in self.loads)]))

    def _held_by(self, parts: list[PlacedSupport]) -> np.ndarray:
        none = np.zeros((len(self.mesh.points), self.mesh.components), dtype=bool)
        return np.asarray(np.logical_or.reduce([none, *(np.outer(*part) for part in parts)]))
