"""The mesh that goes to Mmg and comes back, and the pinches where its boundary touches itself.

Mmg's process imports it, so it imports little.
"""

from typing import NamedTuple

import numpy as np

_PARTING = 0.05  # The fraction of the way to a facet's far corner that a new node moves.


class Labelled(NamedTuple):
    """A mesh whose cells and facets have equal labels where the same selections hold them."""

    points: np.ndarray
    cells: np.ndarray
    cell_labels: np.ndarray
    facets: np.ndarray
    facet_labels: np.ndarray


def pinches(cells: np.ndarray) -> int:
    """The number of edges, or in 2D of nodes, at which the boundary touches itself."""
    return len(_pinched_sides(cells))


def pinched_nodes(cells: np.ndarray) -> int:
    """How many more fans of triangles the boundary of those tetrahedra has than nodes."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    facets, uses = _sides(cells)
    facets = facets[uses == 1]
    # The edges that leave a node are of one fan where a facet joins them.
    ends = [facets * (cells.max() + 1) + np.roll(facets, step, axis=1) for step in (1, 2)]
    edges, (first, second) = np.unique(np.reshape(ends, (2, -1)), return_inverse=True)
    graph = coo_array((np.ones(len(first)), (first, second)), shape=(len(edges),) * 2)
    return int(connected_components(graph, directed=False)[0]) - len(np.unique(facets))


def unpinched(mesh: Labelled) -> Labelled:
    """Gives each fan of tetrahedra at a pinched edge a new node there, drawn a little back."""
    from scipy.sparse.csgraph import connected_components

    for edge in _pinched_sides(mesh.cells):
        around = np.flatnonzero(_has(mesh.cells, edge))
        rows = mesh.cells[around]
        common = (rows[:, None, :, None] == rows[None, :, None, :]).sum(axis=(2, 3))
        count, fans = connected_components(common == 3)
        for fan in range(count):
            mesh = _split(mesh, edge, around[fans == fan])
    return mesh


def _split(mesh: Labelled, edge: np.ndarray, fan: np.ndarray) -> Labelled:
    points, cells, cell_labels, facets, facet_labels = mesh
    outer = np.flatnonzero(_has(facets, edge) & np.isin(facets, cells[fan]).all(axis=1))
    # The highest label is that of a face of the domain, if there is one. The node stays on it.
    (corner,) = np.setdiff1d(facets[outer[facet_labels[outer].argmax()]], edge)
    middle = (1 - _PARTING) * points[edge].mean(axis=0) + _PARTING * points[corner]

    def halved(rows: np.ndarray, labels: np.ndarray, chosen: np.ndarray) -> list[np.ndarray]:
        first, second = (np.where(rows[chosen] == end, len(points), rows[chosen]) for end in edge)
        rows = np.vstack([rows, second])
        rows[chosen] = first
        return [rows, np.append(labels, labels[chosen])]

    parts = *halved(cells, cell_labels, fan), *halved(facets, facet_labels, outer)
    return Labelled(np.vstack([points, middle]), *parts)


def _has(rows: np.ndarray, edge: np.ndarray) -> np.ndarray:
    return np.asarray(np.isin(rows, edge).sum(axis=1) == 2)


def _pinched_sides(cells: np.ndarray) -> np.ndarray:
    facets, uses = _sides(cells)
    sides, uses = _sides(facets[uses == 1])
    return np.asarray(sides[uses != 2])


def _sides(simplices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each side of those simplices, and how many have it."""
    ordered = np.sort(simplices, axis=1)
    rows = np.vstack([np.delete(ordered, corner, axis=1) for corner in range(ordered.shape[1])])
    rows = rows[np.lexsort(rows.T)]
    starts = np.flatnonzero(np.append(True, (rows[1:] != rows[:-1]).any(axis=1)))
    return rows[starts], np.diff(starts, append=len(rows))
