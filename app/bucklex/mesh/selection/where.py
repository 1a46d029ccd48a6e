"""What a `where` selects: nodes, cells or boundary facets, as masks."""

import logging
from collections.abc import Callable
from functools import cache, partial

import numpy as np
from scipy.spatial import KDTree

from bucklex.case.tables.where import Near, Place, Where
from bucklex.errors import InputError
from bucklex.mesh.geometry.arrays import edges_of, mask_of, row_positions
from bucklex.mesh.geometry.node_values import NodeValues, concatenated
from bucklex.mesh.geometry.simplices import bisected
from bucklex.mesh.mesh import SHAPE, Mesh, SelectionKey
from bucklex.mesh.selection.coordinates import (
    check_dimension,
    is_point,
    lie_inside,
    nearest_node,
    slack_of,
)
from bucklex.mesh.selection.groups import find_group
from bucklex.mesh.selection.transfer import cells_near, nodal_areas, nodes_near

log = logging.getLogger(__name__)

_MOST_SAMPLES = 30_000  # About, of the faces from which a region is offset.


def selection_key(kind: str, where: Where) -> SelectionKey:
    """For `Mesh.selections`. The kind is cells or nodes, or facets, sides, points or areas."""
    texts = (place.model_dump_json(exclude_none=True) for place in where)
    return SelectionKey(" ".join([kind, *texts]))


def selections_of(mesh: Mesh, kind: str) -> dict[str, np.ndarray]:
    return {key: mask for key, mask in mesh.selections.items() if key.startswith(kind)}


class Selection:
    """A `where` on a mesh. `key` names it in messages."""

    def __init__(self, mesh: Mesh, where: Where, key: str) -> None:
        self._mesh, self._places, self._key = mesh, where, f"{key}.where".lstrip(".")
        for place in where:
            check_dimension(mesh, place, self._key)
        self._of_source = mesh.source and Selection(mesh.source, where, key)

    def nodes(self) -> np.ndarray:
        if source := self._of_source:
            return self._known("nodes", lambda: nodes_near(self._mesh, source.nodes()))
        return self._known(
            "nodes", lambda: self._union(list(map(self._nodes, self._places)), "no node")
        )

    def cells(self) -> np.ndarray:
        if source := self._of_source:
            return self._known("cells", lambda: self._voxels(source))
        nothing = "the midpoint of no cell"
        if self._key.startswith("region"):
            nothing += " (a face, a curve or a point needs region.offset)"
        return self._known(
            "cells", lambda: self._union(list(map(self._cells, self._places)), nothing)
        )

    def load_area(self) -> tuple[np.ndarray, np.ndarray]:
        """The boundary facets, and the nodes of those places that have none."""
        if (areas := self.nodal_areas()) is not None:
            return np.zeros(len(self._mesh.boundary.cells), dtype=bool), areas.any(axis=1)
        area = cache(self._area)
        return self._known("facets", lambda: area()[0]), self._known("points", lambda: area()[1])

    def shares(self) -> NodeValues | None:
        """Its single nodes with their shares of a force, if a group of its mesh states any."""
        if all(self._stated_shares(place) is None for place in self._places):
            return None
        parts = []
        for place in self._places:
            if (stated := self._stated_shares(place)) is None:
                alone = self._alone(place, self._mesh)
                if not (
                    nodes := alone.on_shell()[2] if self._mesh.is_shell else alone.load_area()[1]
                ).any():
                    raise InputError(
                        f"{self._key}: mixes nodes and facets. Give each its own table."
                    )
                stated = NodeValues(np.argwhere(nodes).repeat(2, axis=1), np.ones(nodes.sum()))
            parts.append(stated)
        return concatenated(parts)

    def exactly(self) -> tuple[np.ndarray, np.ndarray]:
        """Corners, with which go all the nodes between them, and the ends of further nodes."""
        stated = list(map(self._stated_shares, self._places))
        if (singles := concatenated(stated)) is None:
            return self.nodes(), np.zeros((0, 2), dtype=int)
        rest = (self._nodes(p) for p, own in zip(self._places, stated, strict=True) if own is None)
        return np.logical_or.reduce([np.zeros(len(self._mesh.points), bool), *rest]), singles.ends

    def shortcuts(self) -> np.ndarray:
        """The edges that join two of its nodes through the inside, as across a corner of it."""
        mesh, nodes, places = self._mesh, self.nodes(), self._places
        if not mesh.shape.is_simplex or not (mesh.groups or all(p.group is None for p in places)):
            return np.zeros((0, 2), dtype=int)
        edges = edges_of(mesh.cells[nodes[mesh.cells].sum(axis=1) > 1])
        edges = edges[nodes[edges].all(axis=1)]
        is_own = row_positions(edges, edges_of(mesh.boundary.nodes)) >= 0
        for place in places:
            if place.group is None:
                is_own |= lie_inside(mesh, place, mesh.points[edges].mean(axis=1))
                continue
            group = find_group(mesh, place.group, self._key, of_cells=False)
            if len(group.cells) or len(np.unique(mesh.boundary.nodes[group.facets])) < len(
                group.nodes
            ):
                is_own |= self._nodes(place)[edges].all(axis=1)
        return np.asarray(edges[~is_own])

    def shape(self, kind: str, fit: Callable[[Mesh], np.ndarray]) -> np.ndarray:
        """What that function finds on the user's own mesh."""
        source = self._of_source
        return self._known(
            f"{SHAPE} {kind}", lambda: source.shape(kind, fit) if source else fit(self._mesh)
        )

    def own_facets(self) -> np.ndarray:
        """The boundary facets that lie wholly in it."""
        mesh = self._mesh
        facets = np.zeros(len(mesh.boundary.cells), dtype=bool)
        for place in self._places:
            group = place.group is not None and find_group(mesh, place.group, self._key, False)
            if group and len(group.facets):
                facets[group.facets] = True
            else:
                facets |= self._nodes(place)[mesh.boundary.nodes].all(axis=1)
        return facets

    def distances(self, place: Near, points: np.ndarray) -> np.ndarray:
        """From the faces, curves or points of that place, up to twice its offset and a cell."""
        own = self._alone(place, self._mesh)
        samples = own.shape("of samples", lambda mesh: self._samples(mesh, place))
        reach = 2 * (place.offset + self._mesh.edge)
        return np.asarray(
            KDTree(samples).query(points, distance_upper_bound=reach)[0].clip(0, reach)
        )

    def has_area(self) -> bool:
        """Whether a load finds anything to act on."""
        masks = self.on_shell() if self._mesh.is_shell else self.load_area()
        return any(mask.any() for mask in masks)

    def nodal_areas(self) -> np.ndarray | None:
        """On voxels, where a load has no facets of their own. See `transfer.nodal_areas`."""
        if source := self._of_source:
            return self._known("areas", lambda: nodal_areas(self._mesh, *source.load_area()))
        return self._mesh.selections.get(selection_key("areas", self._places))

    def on_shell(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For a load: its cells, or else its edges as [cell, side], or else its single nodes.

        An edge that several cells share counts for one of them.
        """
        mesh, found = self._mesh, cache(lambda: list(map(self._on_shell, self._places)))

        def union(index: int) -> np.ndarray:
            return np.asarray(np.logical_or.reduce([masks[index] for masks in found()]))

        kinds = enumerate(("cells under a load", "sides", "points"))
        cells, edges, nodes = (self._known(kind, partial(union, index)) for index, kind in kinds)
        if cells.any() + edges.any().astype(int) + nodes.any() > 1:
            raise InputError(f"{self._key}: mixes cells, edges and nodes. Give each a [[load]].")
        firsts = mask_of(np.unique(mesh.facet_labels(), return_index=True)[1], len(edges))
        return cells, (edges & firsts).reshape(len(cells), -1), nodes

    def _alone(self, place: Place, mesh: Mesh) -> "Selection":
        return Selection(mesh, (place,), self._key.removesuffix(".where"))

    def _stated_shares(self, place: Place) -> NodeValues | None:
        if place.group is None or not self._mesh.groups:
            return None
        return find_group(self._mesh, place.group, self._key, of_cells=False).shares

    def _samples(self, mesh: Mesh, place: Near) -> np.ndarray:
        own = self._alone(place, mesh)
        nodes = own._union([own._nodes(place)], "no node")
        facets = (
            mesh.sides[nodes[mesh.sides].all(axis=1)]
            if mesh.is_shell
            else mesh.boundary.nodes[own.own_facets()]
        )
        if facets.shape[1] == 4:
            facets = np.vstack([facets[:, :3], facets[:, 1:]])
        if not len(facets):  # A curve.
            edges = edges_of(mesh.boundary.nodes)
            facets = np.unique(np.sort(edges[nodes[edges].all(axis=1)]), axis=0)
        corners = mesh.points[facets]
        lengths = np.ptp(corners, axis=1).max(axis=1)
        power = facets.shape[1] - 1
        spacing = max(place.offset / 3, (np.sum(lengths**power) / _MOST_SAMPLES) ** (1 / power))
        return np.vstack([mesh.points[nodes], bisected(corners, spacing)[0].mean(axis=1)])

    def _near(self, place: Near) -> np.ndarray:
        """If no midpoint is that near, the cells are that touch it."""
        mesh, slack = self._mesh, slack_of(self._mesh)
        if (cells := self.distances(place, mesh.midpoints) <= place.offset + slack).any():
            return np.asarray(cells)
        return mesh.cells_at(self._alone(place, mesh).nodes())

    def _on_shell(self, place: Place) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        mesh = self._mesh
        ends = mesh.sides
        cells, edges, nodes = (np.zeros(len(a), bool) for a in (mesh.cells, ends, mesh.points))
        if place.group is not None:
            group = find_group(mesh, place.group, self._key, of_cells=False)
            cells[group.cells], boundary = True, mesh.boundary
            spanned = self._nodes(place)[boundary.nodes].all(axis=1)
            if len(group.facets) or len(np.unique(boundary.nodes[spanned])) == len(group.nodes):
                own = group.facets if len(group.facets) else spanned
                edges[(boundary.cells * len(mesh.shape.facets) + boundary.sides)[own]] = True
            else:  # A curve inside the surface, or along a joint.
                edges = self._nodes(place)[ends].all(axis=1)
                edges &= len(np.unique(ends[edges])) == len(group.nodes)
        elif not is_point(self._mesh, place):
            cells = lie_inside(mesh, place, mesh.midpoints)
            edges = lie_inside(mesh, place, mesh.points[ends].mean(axis=1))
            # A plane through the midpoints of a row of cells means no surface.
            slack = slack_of(mesh)
            for axis in (axis for axis, span in place.ranges.items() if len(span) == 1):
                cells &= np.ptp(mesh.points[mesh.cells, axis], axis=1) <= slack
                edges &= np.ptp(mesh.points[ends, axis], axis=1) <= slack
        if not (cells.any() or edges.any()):
            nodes = self._union([self._nodes(place)], "no cell, edge or node")
        return cells, edges & ~cells.any(), nodes

    def _voxels(self, source: "Selection") -> np.ndarray:
        """Coordinates select by the voxels' own midpoints, if they hold any."""
        source.cells()  # The part inherits those.
        masks = []
        for place in self._places:
            if isinstance(place, Near):
                cells = self._near(place)
            elif place.group is not None or not (cells := self._cells(place)).any():
                cells = cells_near(self._mesh, source._cells(place))
            masks.append(cells)
        return np.asarray(np.logical_or.reduce(masks))

    def _known(self, kind: str, select: Callable[[], np.ndarray]) -> np.ndarray:
        key, known = selection_key(kind, self._places), self._mesh.selections
        if key not in known:
            known[key] = select()
        return known[key].copy()

    def _area(self) -> tuple[np.ndarray, np.ndarray]:
        boundary = self._mesh.boundary
        facets = np.zeros(len(boundary.cells), dtype=bool)
        nodes = np.zeros(len(self._mesh.points), dtype=bool)
        for place in self._places:
            if is_point(self._mesh, place):
                nodes |= self._nodes(place)
            elif place.group is None:
                inside = lie_inside(
                    self._mesh, place, self._mesh.points[boundary.nodes].mean(axis=1)
                )
                facets |= self._union([inside], "the midpoint of no boundary facet")
            elif (of_group := self._group_facets(place.group)).any():
                facets |= of_group
            else:
                nodes |= self._nodes(place)
        if facets.any() and nodes.any():
            raise InputError(f"{self._key}: mixes nodes and facets. Give each its own [[load]].")
        return facets, nodes

    def _group_facets(self, name: str) -> np.ndarray:
        """Its own, or those of its cells, or those that its nodes span if they all lie on them."""
        mesh, boundary = self._mesh, self._mesh.boundary
        group = find_group(mesh, name, self._key, of_cells=False)
        if len(group.facets):
            return mask_of(group.facets, len(boundary.cells))
        if len(group.cells):
            outside = mask_of(group.cells, len(mesh.cells))[boundary.cells]
            return self._union([outside], "no boundary facet")
        spanned = mask_of(group.nodes, len(mesh.points))[boundary.nodes].all(axis=1)
        if len(np.unique(boundary.nodes[spanned])) == len(group.nodes):
            return np.asarray(spanned)
        if len(group.nodes) > 1 and group.shares is None:
            log.warning(
                "%s: the group %r is no piece of the boundary, so its %d nodes share equally.",
                self._key,
                name,
                len(group.nodes),
            )
        return np.asarray(np.zeros_like(spanned))

    def _cells(self, place: Place) -> np.ndarray:
        if isinstance(place, Near):
            return self._near(place)
        if place.group is None:
            return lie_inside(self._mesh, place, self._mesh.midpoints)
        group = find_group(self._mesh, place.group, self._key, of_cells=True)
        if len(group.cells):
            return mask_of(group.cells, len(self._mesh.cells))
        return np.asarray(
            mask_of(group.nodes, len(self._mesh.points))[self._mesh.cells].all(axis=1)
        )

    def _union(self, masks: list[np.ndarray], nothing: str) -> np.ndarray:
        for number, mask in enumerate(masks, start=1):
            if not mask.any():
                part = f"part {number} " if len(masks) > 1 else ""
                raise InputError(
                    f"{self._key}: {part}selects nothing, as it holds {nothing}. The mesh spans "
                    f"{self._mesh.describe_extent()}. Move or widen the selection."
                )
        return np.asarray(np.logical_or.reduce(masks))

    def _nodes(self, place: Place) -> np.ndarray:
        if place.group is not None:
            group = find_group(self._mesh, place.group, self._key, of_cells=False)
            return mask_of(group.nodes, len(self._mesh.points))
        if is_point(self._mesh, place):
            point = np.array([span[0] for span in place.ranges.values()])
            return nearest_node(self._mesh, point, self._key)
        return lie_inside(self._mesh, place, self._mesh.points)
