"""Where a part's surface may go: what holds it, and what it must not enter. Rank 0 only."""

import numpy as np

from bucklex.case.tables.stage import Stage
from bucklex.case.tables.where import AXES
from bucklex.mesh.geometry.arrays import mask_of
from bucklex.mesh.geometry.simplices import without_crushing
from bucklex.mesh.locate import cell_finder, domain_test
from bucklex.mesh.mesh import Mesh, any_of
from bucklex.mesh.selection.stored import selection_key, selections_of
from bucklex.mesh.selection.where import Selection
from bucklex.model.derived import part_layout
from bucklex.model.model import Model
from bucklex.model.singular import faded
from bucklex.part.meshing.features import interfaces, labels_of
from bucklex.part.part import Part
from bucklex.part.surface.passive import PassiveRegions

_ON_A_SHAPE = 0.1  # In cells of the design.
_JUDGED = 0.7  # Of a node's stress.
_COPLANAR = 0.9  # The cosine between two normals.
_GAP = 2  # In steps: the least that stays open between two faces, both of which may move.
_LEAST_VOLUME, _POOR = 0.5, 0.2  # What a cell keeps of its volume in a step, and a poor roundness.


def can_be_shaped(stage: Stage) -> bool:
    """No step keeps an extrusion straight, or a slope within its rule."""
    return not (stage.extrude or stage.rule)


class Room:
    """The limits that a design's domain, regions and conditions set on the shape of its part."""

    def __init__(self, design: Model) -> None:
        layout, self._stage = design.layout, design.case.optimize[-1]
        self._domain = domain = layout.mesh.source or layout.mesh
        self._layout, self._cell_of = layout, cell_finder(domain)
        self.in_domain = domain_test(domain) if domain.grid else lambda x: self._cell_of(x) >= 0
        self._passive = PassiveRegions(layout.conditions.region, domain)
        self._thinnest = self._stage.min_size or layout.mesh.edge
        # A foot may widen on the domain's cells whose facet the same support holds.
        self._footings = {}
        for support in layout.conditions.support:
            held = Selection(domain, support.where, "").nodes()[domain.boundary.nodes].all(axis=1)
            cells = mask_of(domain.boundary.cells[held], len(domain.cells))
            cells |= domain.grown(cells) & ~domain.cells_at(_rim(domain, held))
            self._footings[selection_key("nodes", support.where)] = cells

    def images(self, points: np.ndarray) -> list[np.ndarray]:
        """The points, mirrored about each plane that the design is symmetric about."""
        ends = self._domain.points.min(axis=0) + self._domain.points.max(axis=0)
        axes = np.eye(len(ends), dtype=bool)[sorted(map(AXES.index, self._stage.mirrors))]
        return [np.where(axis, ends - points, points) for axis in axes]

    def held_facets(self, part: Part) -> np.ndarray:
        """The facets whose nodes may only slide in them."""
        mesh = part.mesh
        labels = labels_of(list(selections_of(mesh, "cells").values()), len(mesh.cells))
        return np.vstack([mesh.boundary.nodes[~part.free], interfaces(mesh, labels)])

    def pinned(self, part: Part) -> np.ndarray:
        """The nodes that stay: those of all conditions, but for the inside of a support's face."""
        mesh, facets, count = part.mesh, part.mesh.boundary.nodes, len(part.mesh.points)
        masks = [*selections_of(mesh, "points").values()]
        masks += [mask_of(facets[mask], count) for mask in selections_of(mesh, "facets").values()]
        low, high = np.abs(self._passive.bounds(mesh.points)) < _ON_A_SHAPE
        masks.append(high if self._stage.max_stress else high | low)  # A solid may need a fillet.
        for key, nodes in selections_of(mesh, "nodes").items():
            held = nodes[facets].all(axis=1) & ~part.free & (key in self._footings)
            masks += [nodes & ~mask_of(facets[held], count), _rim(mesh, held, ~part.free)]
        return any_of(masks, count)

    def blocked(
        self, part: Part, nodes: np.ndarray, steps: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Which of those nodes cannot take their step inward, and which not outward."""
        points, in_part = part.mesh.points[nodes], domain_test(part.mesh)
        lengths = np.linalg.norm(steps, axis=1, keepdims=True)
        behind = points - steps * (1 + self._thinnest / np.where(lengths, lengths, 1))
        inward = ~in_part(behind) | (self._kept(points - steps) > 0)
        if self._stage.max_stress:  # Where the stress is not judged in full, nothing is thinned.
            layout = part_layout(self._layout.conditions, part.mesh, self._layout.filling)
            inward |= faded(layout, part.free, self._layout.mesh)[nodes] < _JUDGED
        outward = in_part(points + _GAP * steps) | (self._kept(points + steps) < 0)
        return inward, outward | ~self._allows(part, nodes, points + steps)

    def taken(self, part: Part, moves: np.ndarray) -> np.ndarray:
        """Those moves, shortened where they would leave the domain or crush a cell."""
        mesh, moves = part.mesh, moves.copy()
        outer = np.unique(mesh.boundary.nodes)
        outer = outer[moves[outer].any(axis=1)]
        # A node on a curved face of the domain may start just outside its facets.
        was_allowed = self._allows(part, outer, mesh.points[outer])
        moves[outer[was_allowed & ~self._allows(part, outer, (mesh.points + moves)[outer])]] = 0
        return without_crushing(mesh.points, moves, mesh.cells, _LEAST_VOLUME * mesh.volumes, _POOR)

    def _allows(self, part: Part, nodes: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Whether those nodes may lie there: in the domain, and a supported one on its support."""
        allowed = self.in_domain(points)
        for key, cells in self._footings.items():
            held = np.flatnonzero(allowed & part.mesh.selections[key][nodes])
            allowed[held] = cells[self._cell_of(points[held])]
        return allowed

    def _kept(self, points: np.ndarray) -> np.ndarray:
        """1 where the design is kept solid, and -1 where it is kept void or has no domain."""
        signs, inside = np.full(len(points), -1), np.flatnonzero(self.in_domain(points))
        mesh, points = self._layout.mesh, points[inside]
        cells = self._cell_of(points)
        layers = self._layout.solid[mesh.cells_nearest(points) if mesh.source else cells]
        stated = self._passive.signs_at(points, cells)
        signs[inside] = np.where(stated, stated, layers)
        return signs


def _rim(mesh: Mesh, held: np.ndarray, others: np.ndarray | bool = True) -> np.ndarray:
    """The nodes at which the held facets end in the middle of a face, among the other facets."""
    facets, normals = mesh.boundary.nodes, mesh.outward_normals(np.arange(len(held)))
    of_nodes = np.zeros_like(mesh.points)
    of_nodes[facets[held]] = normals[held, None]
    is_flush = np.vecdot(of_nodes[facets], normals[:, None]) > _COPLANAR
    return mask_of(facets[is_flush & (others & ~held)[:, None]], len(mesh.points))
