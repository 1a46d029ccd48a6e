"""A part's nodes and elements as another solver takes them, with the case's loads on the nodes."""

import numpy as np

from bucklex.case.placed import Load
from bucklex.case.schema import Case
from bucklex.case.where import Where
from bucklex.model.layout import Layout, PlacedLoad
from bucklex.model.selection import Selection
from bucklex.model.shell_loads import nodal_loads
from bucklex.model.simplices import area_vectors

# By corner count, the edges in the order of their middle nodes in Abaqus and meshio.
_EDGES = {
    2: [(0, 1)],
    3: [(0, 1), (1, 2), (2, 0)],
    4: [(0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3)],
}
_EDGES_OF_A_QUADRILATERAL = [(0, 1), (1, 2), (2, 3), (3, 0)]
# What its corners and its middles take of a load at its centre, where it has no node.
_SERENDIPITY = np.repeat([-1 / 4, 1 / 2], 4)
# By dimension and node count, each node's share of an even load on a facet.
_SHARES = {(2, 2): [1 / 2] * 2, (2, 3): [1 / 6, 1 / 6, 2 / 3], (3, 3): [1 / 3] * 3}
_SHARES[3, 6] = [0] * 3 + [1 / 3] * 3


class FittedModel:
    """`layout` is the case's on the part's mesh. The elements are linear or quadratic."""

    def __init__(self, case: Case, layout: Layout, quadratic: bool) -> None:
        self.case, self.layout, self.mesh, self._quadratic = case, layout, layout.mesh, quadratic
        corners = self.mesh.cells[:, self.mesh.shape.meshio_order]
        self._ends = _EDGES | ({4: _EDGES_OF_A_QUADRILATERAL} if self.mesh.is_shell else {})
        edges = corners[:, self._ends[corners.shape[1]]][:, : None if quadratic else 0]
        self._edge_keys = np.unique(self._keys(edges))
        self._edges = np.column_stack(divmod(self._edge_keys, len(self.mesh.points)))
        self.points = np.vstack([self.mesh.points, self.mesh.points[self._edges].mean(axis=1)])
        self.cells = self.with_middles(corners)
        self.facets = self.mesh.outward_facets()

    def with_middles(self, corners: np.ndarray) -> np.ndarray:
        if not self._quadratic or corners.shape[1] == 1:
            return corners
        return np.hstack([corners, self._middles(corners[:, self._ends[corners.shape[1]]])])

    def nodes_in(self, where: Where) -> np.ndarray:
        selection = Selection(self.mesh, where, "support")
        corners, is_own = (
            selection.nodes(),
            ~np.isin(self._edge_keys, self._keys(selection.shortcuts())),
        )
        return np.flatnonzero(np.concatenate([corners, corners[self._edges].all(axis=1) & is_own]))

    def corners_of(self, area: PlacedLoad) -> np.ndarray:
        """A row for each of its facets, or for each of its single nodes."""
        if area.facets.any():
            return np.asarray(self.facets[area.facets])
        return np.flatnonzero(area.nodes)[:, None]

    def forces(self, load: Load, area: PlacedLoad) -> np.ndarray:
        """[node, direction]. A shell's have three moments too."""
        if self.mesh.is_shell:
            return self._on_shell(nodal_loads(self.layout, load))
        if load.pressure is not None:
            return self._on_nodes(area, -load.pressure * self._areas(area))
        return self.spread(area, load.force, load.traction)

    def spread(
        self, area: PlacedLoad, total: tuple[float, ...] | None, per_area: tuple[float, ...] | None
    ) -> np.ndarray:
        """Each node's part of a total, or else of a value for each area: [node, direction]."""
        sizes = np.linalg.norm(self._areas(area), axis=1)
        by_facet = np.outer(sizes / sizes.sum(), total) if total else np.outer(sizes, per_area or 0)
        return self._on_nodes(area, by_facet)

    def _on_shell(self, by_cell: np.ndarray) -> np.ndarray:
        cells = self.mesh.cells
        nodes = np.hstack([cells, self._middles(cells[:, self.mesh.shape.facets])])
        if not self.mesh.shape.is_simplex:
            by_cell = by_cell[:, :-1] + _SERENDIPITY[:, None] * by_cell[:, -1:]
        values = np.zeros((len(self.points), 6))
        np.add.at(values, nodes, by_cell)
        return np.where(np.abs(values) > 1e-14 * np.abs(values).max(), values, 0)

    def _middles(self, edges: np.ndarray) -> np.ndarray:
        return len(self.mesh.points) + np.searchsorted(self._edge_keys, self._keys(edges))

    def _areas(self, area: PlacedLoad) -> np.ndarray:
        rows = self.corners_of(area)
        if rows.shape[1] == 1:
            return np.ones((len(rows), 1))
        return np.asarray(area_vectors(self.points, rows) * self.case.material.depth)

    def _on_nodes(self, area: PlacedLoad, by_facet: np.ndarray) -> np.ndarray:
        nodes, values = self.with_middles(self.corners_of(area)), np.zeros_like(self.points)
        shares = _SHARES.get((self.mesh.dimension, nodes.shape[1]), [1])
        np.add.at(values, nodes, by_facet[:, None] * np.c_[shares])
        return values

    def _keys(self, edges: np.ndarray) -> np.ndarray:
        return np.asarray(edges.min(axis=-1) * len(self.mesh.points) + edges.max(axis=-1))
