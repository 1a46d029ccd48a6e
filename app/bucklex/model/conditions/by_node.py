"""Forces and temperatures that are given node by node, on any mesh of the body. Rank 0 only."""

import hashlib
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from bucklex.case.tables.point_table import PointTable
from bucklex.case.tables.where import Where
from bucklex.errors import InputError
from bucklex.mesh.geometry.arrays import mask_of
from bucklex.mesh.geometry.node_values import NodeValues
from bucklex.mesh.mesh import Mesh, SelectionKey
from bucklex.mesh.quadratic import ends_in, lagrange
from bucklex.mesh.sampling.fields import ScatteredField, carried_to, nodes_of, on_nodes
from bucklex.mesh.sampling.integrals import CellValues
from bucklex.mesh.sampling.nearest import Locator, cell_sizes
from bucklex.mesh.sampling.tractions import at_points, tractions_of, transferred
from bucklex.mesh.selection.stored import lasting, selection_key
from bucklex.mesh.selection.where import Selection
from bucklex.model.layout import AppliedLoad

# In cells: how far a row may be from a corner, from another node, and from the mesh.
_AT_A_CORNER, _AT_A_NODE, _IN_THE_MESH = 0.01, 0.1, 0.25
_MOST_LOST = 0.01  # Of the forces, where a part has no material.


def apply_forces(mesh: Mesh, table: PointTable, key: str) -> AppliedLoad:
    name = f"of forces {_digest(table)}"
    return _applied(mesh, lasting(mesh, name, partial(_tractions, table, name, key)), key)


def apply_weights(mesh: Mesh, where: Where, key: str) -> AppliedLoad | None:
    """The area of a group that weights its nodes, as the traction of a force of 1 on those."""

    def tractions(original: Mesh) -> list[np.ndarray]:
        given = Selection(original, where, key).weights()
        return tractions_of(original, given._replace(values=given.values[:, None])) if given else []

    found = lasting(mesh, selection_key("of weights", where), tractions)
    return _applied(mesh, found, key) if found else None


def rises(mesh: Mesh, table: PointTable, degree: int) -> np.ndarray:
    """The temperatures [cell, node] in cells of that degree."""
    if field := apply_temperatures(mesh, table, "load"):
        return carried_to(mesh, field, degree)
    points, rows = nodes_of(mesh, degree)
    return np.asarray(ScatteredField(*_samples(mesh, table)).at(points)[rows])


def apply_temperatures(mesh: Mesh, table: PointTable, key: str) -> list[np.ndarray]:
    """The field on the user's own cells, if the rows are their nodes."""

    def field(original: Mesh) -> list[np.ndarray]:
        if found := on_nodes(original, *(samples := _samples(original, table))):
            return found
        if (beyond := ScatteredField(*samples).beyond(original.points)).any():
            raise InputError(
                f"{key}.temperatures: the rows do not reach the node at "
                f"{_shown(original.points[beyond][0])}. The mesh spans {original.describe_extent()}"
                ". Give rows all over it, with 0 where it is not heated."
            )
        return []

    return lasting(mesh, f"of temperatures {_digest(table)}", field)


def _samples(mesh: Mesh, table: PointTable) -> tuple[np.ndarray, np.ndarray]:
    """Rows at one point, as on the two sides of a tie, have their mean."""
    points, values = rows_of(mesh, table)
    places = np.rint(points / mesh.slack) + 0.0
    _, firsts, numbers = np.unique(places, axis=0, return_index=True, return_inverse=True)
    return points[firsts], np.bincount(numbers.ravel(), values[:, 0]) / np.bincount(numbers.ravel())


def rows_of(mesh: Mesh, table: PointTable) -> list[np.ndarray]:
    """The points of the rows, and their values."""
    return np.hsplit(np.frombuffer(table.doubles).reshape(-1, table.columns), [mesh.dimension])


def _digest(table: PointTable) -> str:
    return hashlib.sha256(table.doubles).hexdigest()[:32]


def _shown(point: np.ndarray) -> str:
    return f"({', '.join(f'{x:.6g}' for x in point)})"


def _tractions(table: PointTable, name: str, key: str, mesh: Mesh) -> list[np.ndarray]:
    """A row that is at no node is a force at its point."""
    points, forces = rows_of(mesh, table)
    cells, local, gaps = Locator(mesh, points).find(points)
    if len(far := np.flatnonzero(gaps > _IN_THE_MESH * cell_sizes(mesh, cells))):
        raise InputError(
            f"{key}.forces: row {far[0] + 1} is at {_shown(points[far[0]])}, outside the mesh, "
            f"which spans {mesh.describe_extent()}. Check its columns and its unit of length."
        )
    offsets = np.abs(local[:, None] - lagrange(mesh.shape.name, 2).points).max(axis=2)
    nodes, rows = offsets.argmin(axis=1), np.arange(len(points))
    is_corner = nodes < mesh.cells.shape[1]
    is_node = offsets[rows, nodes] < _AT_A_CORNER
    # A quadratic deck's nodes are off the middles of cells whose edges we have made straight.
    if mesh.stated.element in ("quadratic", "shell") and (is_node & is_corner).sum() > 1:
        is_node |= ~is_corner & (offsets[rows, nodes] < _AT_A_NODE)
    loose = at_points(points[~is_node], forces[~is_node])
    if not is_node.any():
        return [loose]
    ends = ends_in(mesh.shape.name, mesh.cells[cells], 2)[rows, nodes][is_node]
    _require_distinct(mesh, ends[is_corner[is_node], 0], key)
    single, *spread = tractions_of(mesh, NodeValues(ends, forces[is_node]))
    if not mesh.is_shell:  # A part keeps the outlines of the facets that are selected.
        under = mask_of(ends, len(mesh.points))[mesh.boundary.nodes].all(axis=1)
        mesh.selections[SelectionKey(f"facets {name}")] = under
    return [np.concatenate([single, loose]), *spread]


def _require_distinct(mesh: Mesh, corners: np.ndarray, key: str) -> None:
    """A point cannot tell the two sides of a slit apart."""
    if mesh.has_ties or mesh.frame or not len(corners):
        return
    if (twins := KDTree(mesh.points).query(mesh.points[corners], 2)[0][:, 1] < mesh.slack).any():
        raise InputError(
            f"{key}.forces: two nodes that are not joined lie at "
            f"{_shown(mesh.points[corners[twins][0]])}. Load the one that is meant by its group, "
            "with where and force."
        )


def _applied(mesh: Mesh, tractions: list[np.ndarray], key: str) -> AppliedLoad:
    no_facets, count = np.zeros(len(mesh.boundary.cells), dtype=bool), len(mesh.points)
    loads, lost = transferred(mesh, tractions)
    if lost > _MOST_LOST:
        raise InputError(f"{key} has no material under it.")

    def corners_under(parts: list[CellValues]) -> np.ndarray:
        cells, values = CellValues.summed(parts).on_degree(mesh, 1)
        sizes = np.abs(values).max(axis=2)
        return mask_of(mesh.cells[cells][sizes > 1e-6 * sizes.max(initial=0)], count)

    lone = corners_under(loads[: mesh.shape.dimension - 1])
    return AppliedLoad(no_facets, corners_under(loads), nodal=CellValues.summed(loads), lone=lone)
