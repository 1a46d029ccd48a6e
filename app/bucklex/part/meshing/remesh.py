"""Well-shaped triangles or tetrahedra for a rough body, by Mmg, with no new pinch in its boundary.

It runs in a child process, so it imports little.
"""

from itertools import count
from typing import NamedTuple

import numpy as np

# By dimension, as fractions of the cell size: how far a facet may stray from a curved surface, and
# the shortest edge.
_SAG = {2: 0.025, 3: 0.045}
_SHORTEST = {2: 0.2, 3: 0.25}
_GRADATION = 1.7
# More pinches than one for so many cells are a gap that has closed, and no accident.
_CELLS_PER_PINCH, _LEAST_PINCHES = 5000, 8
_PARTING = 0.05  # The fraction of the way to a facet's far corner that a new node moves.


class _Settings(NamedTuple):
    swaps: bool = True  # They can leave a stray face on a thin wall, or pinch a narrow gap shut.
    closeness: float = 1  # It scales the sag and the shortest edge.
    restarts: int = 0  # Where Mmg gives up, it leaves a valid mesh, and can often go on from that.


_IN_TURN = (_Settings(), _Settings(swaps=False), _Settings(restarts=3))
_CLOSE = (_Settings(swaps=False, closeness=0.5),)


class Labelled(NamedTuple):
    """A mesh whose cells and facets have equal labels where the same selections hold them."""

    points: np.ndarray
    cells: np.ndarray
    cell_labels: np.ndarray
    facets: np.ndarray
    facet_labels: np.ndarray


class Constraints(NamedTuple):
    ridges: np.ndarray  # Edges, in 3D, that the new mesh follows.
    corners: np.ndarray  # Nodes that it keeps.
    edges: np.ndarray  # Edges that it keeps whole, as they are supported.


def remesh(
    rough: Labelled, constraints: Constraints, cell_size: float, is_close: bool = False
) -> Labelled:
    """Tries each of the settings. A close fit fails less often, but in 3D doubles the cells."""
    allowed, usable = pinches(rough.cells), list[Labelled]()
    for settings in _CLOSE if is_close else _IN_TURN:
        try:
            new = _remeshed(rough, constraints, cell_size, settings)
        except RuntimeError as error:
            failure = error
            continue
        found, most = pinches(new.cells), max(_LEAST_PINCHES, len(new.cells) / _CELLS_PER_PINCH)
        if not allowed and new.cells.shape[1] == 4 and 0 < found <= most:
            new = unpinched(new)
            found = pinches(new.cells)
        if found <= allowed:
            if allowed or new.cells.shape[1] == 3 or not pinched_nodes(new.cells):
                return new
            usable.append(new)  # It touches itself at single points only.
        failure = RuntimeError("its surface touches itself")
    if usable:
        return usable[0]
    raise failure


def _remeshed(
    rough: Labelled, constraints: Constraints, cell_size: float, settings: _Settings
) -> Labelled:
    from mmgpy import MmgMesh2D, MmgMesh3D

    dimension = rough.points.shape[1]
    points, cells, cell_labels, facets, facet_labels = rough
    ridges, corners, whole = (indices.astype(np.int32) for indices in constraints)
    cells, facets = cells.astype(np.int32), facets.astype(np.int32)
    mesh: MmgMesh2D | MmgMesh3D
    if dimension == 2:
        edges, labels = np.vstack([facets, whole]), np.pad(facet_labels, (0, len(whole)))
        mesh = MmgMesh2D()
        mesh.set_mesh_size(vertices=len(points), triangles=len(cells), edges=len(edges))
        mesh.set_vertices(points)
        mesh.set_triangles(cells, cell_labels)
    else:
        edges, labels = np.vstack([ridges, whole]), None
        mesh = MmgMesh3D()
        mesh.set_mesh_size(len(points), len(cells), triangles=len(facets), edges=len(edges))
        mesh.set_vertices(points)
        mesh.set_tetrahedra(cells, cell_labels)
        mesh.set_triangles(facets, facet_labels)
    if len(edges):
        mesh.set_edges(edges, labels)
    if dimension == 3:
        mesh.set_ridge_edges(np.arange(len(ridges), dtype=np.int32))
    mesh.set_required_edges(np.arange(len(edges) - len(whole), len(edges), dtype=np.int32))
    mesh.set_corners(corners)
    mesh.set_required_vertices(corners)
    for restart in count():
        try:
            mesh.remesh(
                hmax=cell_size,
                hmin=settings.closeness * _SHORTEST[dimension] * cell_size,
                hausd=settings.closeness * _SAG[dimension] * cell_size,
                hgrad=_GRADATION,
                angle=0,  # The ridges are given. Mmg would find false ones on thin members.
                noswap=int(not settings.swaps),
                verbose=-1,
            )
            break
        except RuntimeError:
            if restart == settings.restarts:
                raise
    triangles = mesh.get_triangles_with_refs()
    if dimension == 2:
        arrays = (*triangles, *mesh.get_edges_with_refs())
    else:
        arrays = (*mesh.get_tetrahedra_with_refs(), *triangles)
    return Labelled(mesh.get_vertices(), *(array.astype(np.int64) for array in arrays))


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
