"""What a `where` selects: nodes, cells or boundary facets, as masks."""

import logging
from collections.abc import Callable
from functools import cache, partial

import numpy as np
from scipy.spatial import KDTree

from bucklex.case.tables.where import Near, Selector, Where
from bucklex.errors import InputError
from bucklex.mesh.geometry.arrays import distinct_rows, edges_of, mask_of, row_positions
from bucklex.mesh.geometry.node_values import NodeValues, concatenated
from bucklex.mesh.geometry.simplices import bisected
from bucklex.mesh.mesh import SHAPE, Group, Mesh, any_of, as_triangles
from bucklex.mesh.quadratic import between_corners, by_cell, ends_in
from bucklex.mesh.sampling.pieces import Pieces, joined
from bucklex.mesh.selection.coordinates import (
    check_dimension,
    is_point,
    lie_inside,
    nearest_node,
)
from bucklex.mesh.selection.groups import find_group
from bucklex.mesh.selection.patches import (
    Cover,
    Facets,
    cover_of,
    cover_of_shell,
    patch_of,
    volume_in,
)
from bucklex.mesh.selection.stored import lasting, selection_key
from bucklex.mesh.selection.transfer import cells_near, nodal_areas, nodes_near

log = logging.getLogger(__name__)

_CUT = f"{SHAPE} of a cut"  # A mesh has this kind if the `where` cut facets of the user's mesh.
_MOST_SAMPLES = 30_000  # About, of the faces from which a region is offset.


class Selection:
    """A `where` on a mesh. `key` names it in messages."""

    def __init__(self, mesh: Mesh, where: Where, key: str) -> None:
        self._mesh, self._selectors, self._table = mesh, where, key
        self._key = f"{key}.where".lstrip(".")
        for selector in where:
            check_dimension(mesh, selector, self._key)
        self._of_source = mesh.source and Selection(mesh.source, where, key)

    def nodes(self) -> np.ndarray:
        if source := self._of_source:
            return self._known("nodes", lambda: nodes_near(self._mesh, source.nodes()))
        return self._known("nodes", lambda: self._union(self._nodes, "no node"))

    def cells(self) -> np.ndarray:
        if source := self._of_source:
            return self._known("cells", lambda: self._voxels(source))
        nothing = "the midpoint of no cell"
        if self._key.startswith("region"):
            nothing += " (a face, a curve or a point needs region.offset)"
        return self._known("cells", lambda: self._union(self._cells, nothing))

    def load_area(self) -> tuple[np.ndarray, np.ndarray]:
        """The boundary facets that it touches, and the nodes of the selectors that have none."""
        if (areas := self.nodal_areas()) is not None:
            return np.zeros(len(self._mesh.boundary.cells), dtype=bool), areas.any(axis=1)
        area = cache(self._area)
        return self._known("facets", lambda: area()[0]), self._known("points", lambda: area()[1])

    def patch(self) -> Pieces | None:
        """If it cuts facets, its pieces of those. On a shell, they are of cells or of sides."""
        mesh, selectors = self._mesh, self._selectors
        masks = self._load_masks()
        if selection_key(_CUT, selectors) not in mesh.selections:
            return None
        if not mesh.is_shell:
            kind, facets, touched = "facets", Facets.of_boundary(mesh), masks[0]
        elif masks[0].any():
            kind, facets, touched = "cells", Facets.of_cells(mesh), masks[0]
        else:
            kind, facets, touched = "sides", Facets.of_sides(mesh), masks[1].ravel()
        whole = touched & mesh.selections.get(selection_key(f"{kind} uncut", selectors), False)
        cutting = [s for s in selectors if s.group is None and not is_point(mesh, s)]
        return joined([facets.whole(whole), patch_of(facets, touched & ~whole, cutting)])

    def is_inside(self) -> bool:
        """Whether it is cells of a solid, and selects nothing of the boundary."""
        mesh, selectors = self._mesh, self._selectors
        areas = (selection_key(kind, selectors) for kind in ("facets", "areas"))
        if mesh.is_shell or any(key in mesh.selections for key in areas):
            return False

        def is_so() -> np.ndarray:
            if source := self._of_source:
                return np.array([source.is_inside()])
            return np.array([all(map(self._is_inside, selectors))])

        return bool(self._known(f"{SHAPE} of an inside", is_so)[0])

    def volume(self, *, sized: bool = False) -> Pieces:
        """What it cuts out of the cells, more finely if `sized`. A group or a plane cuts none."""
        mesh, selectors = self._mesh, self._selectors
        if not all(map(self._cuts_cells, selectors)):
            return Facets.of_cells(mesh).whole(self.cells())

        def required(original: Mesh) -> list[np.ndarray]:  # A part may have nothing there.
            found = np.array([len(volume_in(original, selectors).cells) > 0])
            return [self._not_empty(found, "no part of a cell")]

        lasting(mesh, selection_key("of a volume", selectors), required)
        return volume_in(mesh, selectors, sized=sized)

    def weights(self) -> NodeValues | None:
        """Its single nodes with their weights in a force, if a group of its mesh states any."""
        if all(self._stated_weights(selector) is None for selector in self._selectors):
            return None
        parts = []
        for selector in self._selectors:
            if (stated := self._stated_weights(selector)) is None:
                if not (nodes := self._alone(selector)._load_masks()[-1]).any():
                    raise InputError(
                        f"{self._key}: mixes nodes and facets. Give each its own table."
                    )
                stated = NodeValues(np.argwhere(nodes).repeat(2, axis=1), np.ones(nodes.sum()))
            parts.append(stated)
        return concatenated(parts)

    def cell_nodes(self, degree: int) -> np.ndarray:
        """Its nodes in cells of that degree, as a mask [cell, node] that marks each at least once.

        They lie on or between its corners, unless a group names its mid-side nodes itself.
        """
        mesh = self._mesh
        singles = concatenated(map(self._stated_weights, self._selectors)) if degree == 2 else None
        if singles is None:
            return between_corners(mesh, self.nodes(), degree)
        others = (self._nodes(p) for p in self._selectors if self._stated_weights(p) is None)
        named = by_cell(mesh, singles._replace(values=np.ones(len(singles.ends))), 2) > 0
        return np.asarray(between_corners(mesh, any_of(others, len(mesh.points)), 2) | named)

    def held_cell_nodes(self, degree: int) -> np.ndarray:
        """The `cell_nodes` that a support holds: all but the middles of its `shortcuts`."""
        mesh, found = self._mesh, self.cell_nodes(degree)
        if degree == 2 and len(shortcuts := self.shortcuts()):
            near = mesh.cells_at(mask_of(shortcuts, len(mesh.points)))
            ends = ends_in(mesh.shape.name, mesh.cells[near], 2)
            found[near] &= row_positions(ends.reshape(-1, 2), shortcuts).reshape(len(ends), -1) < 0
        return found

    def shortcuts(self) -> np.ndarray:
        """The edges that join two of its nodes through the inside, as across a corner of it."""
        mesh, nodes, selectors = self._mesh, self.nodes(), self._selectors
        has_lost_groups = not mesh.groups and any(s.group is not None for s in selectors)
        if has_lost_groups or not mesh.shape.is_simplex:
            return np.zeros((0, 2), dtype=int)
        edges = edges_of(mesh.cells[nodes[mesh.cells].sum(axis=1) > 1])
        edges = edges[nodes[edges].all(axis=1)]
        is_sound = row_positions(edges, edges_of(mesh.boundary.nodes)) >= 0
        for selector in selectors:
            if selector.group is None:
                is_sound |= lie_inside(mesh, selector, mesh.points[edges].mean(axis=1))
                continue
            group = self._group(selector.group)
            on_facets = np.unique(mesh.boundary.nodes[group.facets])
            if len(group.cells) or len(on_facets) < len(group.nodes):
                is_sound |= self._nodes(selector)[edges].all(axis=1)
        return np.asarray(edges[~is_sound])

    def shape(self, kind: str, fit: Callable[[Mesh], np.ndarray]) -> np.ndarray:
        """What that function fits to it on the user's mesh, which then holds on every other."""
        source = self._of_source
        return self._known(
            f"{SHAPE} {kind}", lambda: source.shape(kind, fit) if source else fit(self._mesh)
        )

    def whole_facets(self) -> np.ndarray:
        """The boundary facets that lie wholly in it."""
        mesh = self._mesh
        facets = np.zeros(len(mesh.boundary.cells), dtype=bool)
        for selector in self._selectors:
            group = selector.group is not None and self._group(selector.group)
            if group and len(group.facets):
                facets[group.facets] = True
            else:
                facets |= self._nodes(selector)[mesh.boundary.nodes].all(axis=1)
        return facets

    def distances(self, selector: Near, points: np.ndarray) -> np.ndarray:
        """The distances from a selector's faces, curves or points, up to twice offset plus cell."""
        samples = self._alone(selector).shape("of samples", partial(self._samples, selector))
        reach = 2 * (selector.offset + self._mesh.edge)
        distances = KDTree(samples).query(points, distance_upper_bound=reach)[0]
        return np.asarray(distances.clip(0, reach))

    def has_area(self) -> bool:
        """Whether a load finds anything to act on."""
        if self.is_inside():
            return bool(len(self.volume().cells))
        if (pieces := self.patch()) is not None:
            return bool(len(pieces.cells))
        return any(mask.any() for mask in self._load_masks())

    def nodal_areas(self) -> np.ndarray | None:
        """The areas at the nodes of voxels, whose facets are not the load's: see `transfer`."""
        if source := self._of_source:
            mesh, area = self._mesh, source.load_area
            return self._known("areas", lambda: nodal_areas(mesh, *area(), source.patch()))
        return self._mesh.selections.get(selection_key("areas", self._selectors))

    def on_shell(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """What a load on a shell acts on: cells, or else edges as [cell, side], or else nodes.

        An edge that several cells share counts for one of them.
        """
        mesh, found = self._mesh, cache(self._area_on_shell)
        cells = self._known("cells under a load", lambda: found()[0])
        edges = self._known("sides", lambda: found()[1])
        nodes = self._known("points", lambda: found()[2])
        if cells.any() + edges.any().astype(int) + nodes.any() > 1:
            raise InputError(f"{self._key}: mixes cells, edges and nodes. Give each a [[load]].")
        firsts = mask_of(distinct_rows(mesh.sides), len(edges))
        return cells, (edges & firsts).reshape(len(cells), -1), nodes

    def _alone(self, selector: Selector) -> "Selection":
        return Selection(self._mesh, (selector,), self._table)

    def _load_masks(self) -> tuple[np.ndarray, ...]:
        """The masks of what a load acts on. The last is that of its single nodes."""
        return self.on_shell() if self._mesh.is_shell else self.load_area()

    def _group(self, name: str, of_cells: bool = False) -> Group:
        return find_group(self._mesh, name, self._key, of_cells)

    def _spanned_facets(self, group: Group) -> np.ndarray | None:
        """The boundary facets between a group's nodes, if all those nodes lie on them."""
        facets = self._mesh.boundary.nodes
        spanned = mask_of(group.nodes, len(self._mesh.points))[facets].all(axis=1)
        return np.asarray(spanned) if len(np.unique(facets[spanned])) == len(group.nodes) else None

    def _stated_weights(self, selector: Selector) -> NodeValues | None:
        if selector.group is None or not self._mesh.groups:
            return None
        return self._group(selector.group).weights

    def _samples(self, selector: Near, mesh: Mesh) -> np.ndarray:
        alone = Selection(mesh, (selector,), self._table)
        nodes = alone._union(alone._nodes, "no node")
        if mesh.is_shell:
            facets = mesh.sides[nodes[mesh.sides].all(axis=1)]
        else:
            facets = as_triangles(mesh.boundary.nodes[alone.whole_facets()])
        if not len(facets):  # A curve.
            edges = edges_of(mesh.boundary.nodes)
            facets = np.unique(np.sort(edges[nodes[edges].all(axis=1)]), axis=0)
        corners = mesh.points[facets]
        lengths = np.ptp(corners, axis=1).max(axis=1)
        power = facets.shape[1] - 1
        spacing = max(selector.offset / 3, (np.sum(lengths**power) / _MOST_SAMPLES) ** (1 / power))
        return np.vstack([mesh.points[nodes], bisected(corners, spacing)[0].mean(axis=1)])

    def _near(self, selector: Near) -> np.ndarray:
        """The cells whose midpoints are within the offset, or else those that touch it."""
        mesh, slack = self._mesh, self._mesh.slack
        if (cells := self.distances(selector, mesh.midpoints) <= selector.offset + slack).any():
            return np.asarray(cells)
        return mesh.cells_at(self._alone(selector).nodes())

    def _is_inside(self, selector: Selector) -> bool:
        mesh = self._mesh
        if selector.group is not None:
            cells = self._group(selector.group).cells
            return bool(len(cells)) and not np.isin(mesh.boundary.cells, cells).any()
        if is_point(mesh, selector) or cover_of(Facets.of_boundary(mesh), selector).touched.any():
            return False
        if self._cuts_cells(selector):
            return bool(len(volume_in(mesh, [selector]).cells))
        return bool(self._cells(selector).any())

    def _cuts_cells(self, selector: Selector) -> bool:
        mesh = self._mesh
        is_flat = any(span[-1] - span[0] < 10 * mesh.slack for span in selector.ranges.values())
        return selector.group is None and not (is_flat or mesh.has_whole_facets)

    def _united(self, kind: str, covers: list[Cover]) -> np.ndarray:
        """What the selectors touch. It notes whether they cut any, for `patch` on every mesh."""
        if any(cover.cuts for cover in covers):
            known, selectors = self._mesh.selections, self._selectors
            known[selection_key(_CUT, selectors)] = np.ones(1)
            if uncut := [
                cover.touched for cover in covers if cover.touched.any() and not cover.cuts
            ]:
                known[selection_key(f"{kind} uncut", selectors)] = np.any(uncut, axis=0)
        return np.asarray(np.any([cover.touched for cover in covers], axis=0))

    def _area_on_shell(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        cells, sides, nodes = zip(*map(self._on_shell, self._selectors), strict=True)
        touched = self._united("cells", list(cells)), self._united("sides", list(sides))
        return *touched, np.any(nodes, axis=0)

    def _on_shell(self, selector: Selector) -> tuple[Cover, Cover, np.ndarray]:
        mesh = self._mesh
        ends = mesh.sides
        cells, edges, nodes = (np.zeros(len(a), bool) for a in (mesh.cells, ends, mesh.points))
        if selector.group is not None:
            group = self._group(selector.group)
            cells[group.cells], boundary = True, mesh.boundary
            facets = group.facets if len(group.facets) else self._spanned_facets(group)
            if facets is not None:
                edges[(boundary.cells * len(mesh.shape.facets) + boundary.sides)[facets]] = True
            else:  # A curve inside the surface, or along a joint.
                edges = self._nodes(selector)[ends].all(axis=1)
                edges &= len(np.unique(ends[edges])) == len(group.nodes)
        elif not is_point(self._mesh, selector):
            of_cells, of_sides = cover_of_shell(mesh, selector)
            if of_cells.touched.any() or of_sides.touched.any():
                return of_cells, of_sides, nodes
        if not (cells.any() or edges.any()):
            nodes = self._not_empty(self._nodes(selector), "no cell, edge or node")
        return Cover.of_whole(cells), Cover.of_whole(edges & ~cells.any()), nodes

    def _voxels(self, source: "Selection") -> np.ndarray:
        """Coordinates select by the midpoints of the voxels, if they hold any."""
        source.cells()  # The part inherits those.
        masks = []
        for selector in self._selectors:
            if isinstance(selector, Near):
                cells = self._near(selector)
            elif selector.group is not None or not (cells := self._cells(selector)).any():
                cells = cells_near(self._mesh, source._cells(selector))
            masks.append(cells)
        return np.asarray(np.logical_or.reduce(masks))

    def _known(self, kind: str, select: Callable[[], np.ndarray]) -> np.ndarray:
        key, known = selection_key(kind, self._selectors), self._mesh.selections
        if key not in known:
            known[key] = select()
        return known[key].copy()

    def _area(self) -> tuple[np.ndarray, np.ndarray]:
        mesh = self._mesh
        covers = [Cover.of_whole(np.zeros(len(mesh.boundary.cells), dtype=bool))]
        nodes = np.zeros(len(mesh.points), dtype=bool)
        for selector in self._selectors:
            if is_point(self._mesh, selector):
                nodes |= self._nodes(selector)
            elif selector.group is None:
                covers.append(cover_of(Facets.of_boundary(mesh), selector))
                self._not_empty(covers[-1].touched, "no boundary facet, nor a part of one")
            elif (of_group := self._group_facets(selector.group)).any():
                covers.append(Cover.of_whole(of_group))
            else:
                nodes |= self._nodes(selector)
        facets = self._united("facets", covers)
        if facets.any() and nodes.any():
            raise InputError(f"{self._key}: mixes nodes and facets. Give each its own [[load]].")
        return facets, nodes

    def _group_facets(self, name: str) -> np.ndarray:
        """A group's facets, or those of its cells, or those that its nodes span."""
        mesh, boundary = self._mesh, self._mesh.boundary
        group = self._group(name)
        if len(group.facets):
            return mask_of(group.facets, len(boundary.cells))
        if len(group.cells):
            outside = mask_of(group.cells, len(mesh.cells))[boundary.cells]
            return self._not_empty(outside, "no boundary facet")
        if (spanned := self._spanned_facets(group)) is not None:
            return spanned
        if len(group.nodes) > 1 and group.weights is None:
            log.warning(
                "%s: the group %r is no piece of the boundary, so its %d nodes share equally.",
                self._key,
                name,
                len(group.nodes),
            )
        return np.zeros(len(boundary.cells), dtype=bool)

    def _cells(self, selector: Selector) -> np.ndarray:
        if isinstance(selector, Near):
            return self._near(selector)
        if selector.group is None:
            return lie_inside(self._mesh, selector, self._mesh.midpoints)
        group = self._group(selector.group, of_cells=True)
        if len(group.cells):
            return mask_of(group.cells, len(self._mesh.cells))
        nodes = mask_of(group.nodes, len(self._mesh.points))
        return np.asarray(nodes[self._mesh.cells].all(axis=1))

    def _union(self, select: Callable[[Selector], np.ndarray], nothing: str) -> np.ndarray:
        masks = list(map(select, self._selectors))
        for number, mask in enumerate(masks, start=1):
            self._not_empty(mask, nothing, f"part {number} " if len(masks) > 1 else "")
        return np.asarray(np.logical_or.reduce(masks))

    def _not_empty(self, mask: np.ndarray, nothing: str, part: str = "") -> np.ndarray:
        if not mask.any():
            raise InputError(
                f"{self._key}: {part}selects nothing, as it holds {nothing}. The mesh spans "
                f"{self._mesh.describe_extent()}. Move or widen the selection."
            )
        return mask

    def _nodes(self, selector: Selector) -> np.ndarray:
        if selector.group is not None:
            group = self._group(selector.group)
            return mask_of(group.nodes, len(self._mesh.points))
        if is_point(self._mesh, selector):
            point = np.array([span[0] for span in selector.ranges.values()])
            return nearest_node(self._mesh, point, self._key)
        return lie_inside(self._mesh, selector, self._mesh.points)
