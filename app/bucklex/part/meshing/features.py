"""What remeshing must leave as it is: sharp edges, and where supports, loads and materials lie."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from bucklex.mesh.geometry.arrays import edges_of, mask_of, row_labels, row_positions
from bucklex.mesh.geometry.simplices import area_vectors, signed_volumes
from bucklex.mesh.mesh import SHAPE, Mesh, any_of, simplex_mesh
from bucklex.mesh.selection.stored import selections_of
from bucklex.part.meshing.remesh import Constraints, Labelled

FREE = 1  # The label of the surface that the design chose.
_INTERFACE = 2  # That of the facets between two kinds of cell. Other facets have higher ones.
# Cosines of the least kink that counts: on faces that must stay exact, and on other curved ones.
_ANY_KINK, _SHARP_KINK = np.cos(np.radians([0.3, 25]))
_NEARBY = 16  # The edges of an outline among which a node's nearest is sought.


class Fitted(NamedTuple):
    """A mesh whose free surface may still be moved."""

    mesh: Mesh  # With its selections.
    free: np.ndarray  # The boundary facets that are the design's.
    cell_labels: np.ndarray
    lone_nodes: np.ndarray  # Those selected one by one, and not with a facet or a cell.


class Features:
    """A mesh's features as Mmg takes them. The faces of its `kept` cells stay exact."""

    def __init__(self, mesh: Mesh, free: np.ndarray, kept: np.ndarray) -> None:
        self.mesh, boundary = mesh, mesh.boundary
        nodes = selections_of(mesh, "nodes")
        self._of_cells = selections_of(mesh, "cells")
        self._of_cells |= {key: mask[mesh.cells].all(axis=1) for key, mask in nodes.items()}
        self._of_facets = selections_of(mesh, "facets")
        self._of_facets |= {
            key: mask[boundary.nodes].all(axis=1) & ~free for key, mask in nodes.items()
        }
        self._cell_labels = labels_of(list(self._of_cells.values()), len(mesh.cells))
        selected = any_of(self._of_facets.values(), len(free))
        labels = labels_of(list(self._of_facets.values()), len(free)) + _INTERFACE
        self._facet_labels = np.where(free, FREE, labels)

        inner = interfaces(mesh, self._cell_labels)
        facets = np.vstack([boundary.nodes, inner])
        labels = np.append(self._facet_labels, np.full(len(inner), _INTERFACE))
        self.labelled = Labelled(mesh.points, mesh.cells, self._cell_labels, facets, labels)
        exact = np.append(selected | kept[boundary.cells], np.ones(len(inner), dtype=bool))
        ridges, corners = _ridges_and_corners(self.labelled, exact)
        self._lone, edges = self._lone_nodes()
        corners = np.union1d(corners, self._lone)
        self.constraints = Constraints(ridges, corners, edges)
        self.lone_points = mesh.points[self._lone]
        # That of the fixed facets which nothing selects, if there are any.
        self.plain_label = int(self._facet_labels[~free & ~selected].max(initial=FREE))

    def on_outlines(self, new: Labelled) -> Labelled:
        """Returns to the outlines of the selections the nodes that Mmg's splines have taken off."""
        if new.points.shape[1] == 2 or not len(old := _outlines(self.labelled)):
            return new
        nodes, ends, points = np.unique(_outlines(new)), self.mesh.points[old], new.points.copy()
        ranks = [*range(1, min(len(old), _NEARBY) + 1)]
        near = ends[KDTree(ends.mean(axis=1)).query(points[nodes], ranks)[1]]
        along, arms = near[:, :, 1] - near[:, :, 0], points[nodes, None] - near[:, :, 0]
        fractions = (np.vecdot(arms, along) / np.vecdot(along, along)).clip(0, 1)
        gaps = fractions[..., None] * along - arms
        points[nodes] += gaps[np.arange(len(nodes)), np.vecdot(gaps, gaps).argmin(axis=1)]
        least = np.minimum(volumes := signed_volumes(new.points, new.cells), volumes / 20)
        kept = 0.9  # A sliver with three nodes on an outline would become flat, so those go back.
        while len(crushed := new.cells[signed_volumes(points, new.cells) < least]):
            points[crushed] = new.points[crushed] + kept * (points - new.points)[crushed]
            kept = max(kept - 0.2, 0)
        return new._replace(points=points)

    def carried_to(self, new: Labelled) -> Fitted:
        mesh = simplex_mesh(new.points, new.cells)
        found = row_positions(mesh.boundary.nodes, new.facets)
        distances, lone = KDTree(new.points).query(self.mesh.points[self._lone])
        if found.min() < 0 or distances.max(initial=0) > 1e-9 * mesh.extent.max():
            raise ValueError("the mesher has lost a facet or a supported node")
        labels = new.facet_labels[found]
        for key, old in self.mesh.selections.items():
            if key.kind == SHAPE:
                mesh.selections[key] = old
                continue
            cells, facets = np.zeros(len(new.cells), bool), np.zeros(len(labels), bool)
            if key in self._of_cells:
                cells = np.isin(new.cell_labels, self._cell_labels[self._of_cells[key]])
            if key in self._of_facets:
                facets = np.isin(labels, self._facet_labels[self._of_facets[key]])
            if key.kind in ("cells", "facets"):
                mesh.selections[key] = cells if key.kind == "cells" else facets
            else:
                rows = new.cells[cells], mesh.boundary.nodes[facets], lone[old[self._lone]]
                mesh.selections[key] = mask_of(np.concatenate(rows, axis=None), len(new.points))
        return Fitted(mesh, labels == FREE, new.cell_labels, lone)

    def _lone_nodes(self) -> tuple[np.ndarray, np.ndarray]:
        """The selected nodes that no label stands for, and the selected edges at them."""
        mesh = self.mesh
        lone = any_of(selections_of(mesh, "points").values(), len(mesh.points))
        edges = [np.zeros((0, 2), dtype=int)]
        for key, mask in selections_of(mesh, "nodes").items():
            left = mask & ~mesh.nodes_of(self._of_cells[key])
            left[mesh.boundary.nodes[self._of_facets[key]]] = False
            around = edges_of(mesh.cells[mesh.cells_at(left)])
            edges.append(around[mask[around].all(axis=1) & left[around].any(axis=1)])
            lone |= left | mask_of(edges[-1], len(mask))
        return np.flatnonzero(lone), np.unique(np.sort(np.vstack(edges)), axis=0)


def interfaces(mesh: Mesh, cell_labels: np.ndarray) -> np.ndarray:
    """The nodes of the facets between cells of different labels."""
    if not np.ptp(cell_labels):
        return mesh.boundary.nodes[:0]
    pairs = mesh.inner_facets()
    differ = np.not_equal(*cell_labels[pairs.T // len(mesh.shape.facets)])
    return mesh.facets(pairs[differ, 0]).nodes


def labels_of(masks: list[np.ndarray], count: int) -> np.ndarray:
    """Numbers from 1 that are equal for the entries that the same masks hold."""
    labels = np.zeros(count, dtype=np.int64)
    for mask in masks:
        labels = np.unique(2 * labels + mask, return_inverse=True)[1]
    return labels + 1


def _joints(
    rows: np.ndarray, vectors: np.ndarray, labels: np.ndarray, cosines: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Where those triangles or edges kink, end, branch or change label, and if by a free one."""
    width, directions = rows.shape[1], vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    sides = rows[:, list(combinations(range(width), width - 1))].reshape(-1, width - 1)
    joints = row_labels(sides)
    order, counts = np.argsort(joints, kind="stable"), np.bincount(joints)
    starts = np.cumsum(counts) - counts
    first, last = order[starts] // width, order[starts + counts - 1] // width
    straightness = np.abs(np.einsum("ij,ij->i", directions[first], directions[last]))
    kinks = straightness < np.maximum(cosines[first], cosines[last])
    marked = (counts != 2) | (labels[first] != labels[last]) | kinks
    by_free = np.bincount(joints, (labels == FREE).repeat(width)) > 0
    return sides[order[starts]][marked], by_free[marked]


def _outlines(mesh: Labelled) -> np.ndarray:
    """The edges between fixed facets of different labels."""
    normals, never = area_vectors(mesh.points, mesh.facets), np.zeros(len(mesh.facets))
    edges, by_free = _joints(mesh.facets, normals, mesh.facet_labels, never)
    return np.asarray(edges[~by_free])


def _ridges_and_corners(mesh: Labelled, exact: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    normals = area_vectors(mesh.points, mesh.facets)
    is_flat = mesh.points.shape[1] == 2
    cosines = np.where(exact | is_flat, _ANY_KINK, _SHARP_KINK) * (mesh.facet_labels != FREE)
    joints, by_free = _joints(mesh.facets, normals, mesh.facet_labels, cosines)
    if is_flat or not len(joints):
        return np.zeros((0, 2), dtype=int), joints.ravel()
    tangents = np.subtract(*mesh.points[joints.T])
    labels = np.where(by_free, FREE, _INTERFACE)
    return joints, _joints(joints, tangents, labels, np.where(by_free, 0, _ANY_KINK))[0].ravel()
