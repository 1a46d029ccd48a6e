"""The equations by which a tie's nodes follow the cells of its other side. Rank 0 only."""

import numpy as np
from scipy.spatial import KDTree

from bucklex.mesh.geometry.arrays import mask_of, row_labels
from bucklex.mesh.geometry.node_values import NodeValues, Tie
from bucklex.mesh.mesh import Group, Mesh
from bucklex.mesh.quadratic import bulges_at, corner_weights, ends_in, lagrange, node_points

_REACH = 0.1  # Of the size of a main facet, where the tie states none.
_CANDIDATES, _NEWTON_STEPS = 12, 6
_FACETS = {2: "interval", 3: "triangle", 4: "quadrilateral"}  # By their corners.


def tie_equations(mesh: Mesh, tie: Tie, degree: int) -> NodeValues:
    """The tie as `Mesh.equations`. A field is carried across a gap, so rigid motions stay free."""
    ends, points = _nodes_of(mesh, mesh.groups[tie.secondary], degree)
    facets = _facets_of(mesh, mesh.groups[tie.main])
    if not (len(facets) and len(points)):
        return NodeValues(ends[:0], np.zeros((0, 3)))
    corners = mesh.points[mesh.boundary.nodes[facets]]
    ranks = range(1, min(_CANDIDATES, len(facets)) + 1)
    near = KDTree(corners.mean(axis=1)).query(points, list(ranks))[1]
    cells = mesh.boundary.cells[facets][near]
    local, gaps = _located(mesh, cells.ravel(), points.repeat(len(ranks), axis=0))
    best = np.arange(len(points)) * len(ranks) + gaps.reshape(near.shape).argmin(axis=1)
    sizes = np.linalg.norm(np.ptp(corners, axis=1), axis=1)[near.ravel()[best]]
    is_tied = gaps[best] <= (tie.reach or _REACH * sizes)
    best, name = best[is_tied], mesh.shape.name
    if not len(best):
        return NodeValues(ends[:0], np.zeros((0, 3)))
    followed = ends_in(name, mesh.cells[cells.ravel()[best]], degree)
    weights = lagrange(name, degree).tabulate(0, local[best])[0, ..., 0]
    terms = np.concatenate([ends[is_tied, None], followed], axis=1)
    factors = np.column_stack([np.ones(len(best)), -weights])
    nodes, columns = np.nonzero(np.abs(factors) > 1e-12)
    values = [
        np.column_stack([nodes * mesh.dimension + axis, 0 * nodes + axis, factors[nodes, columns]])
        for axis in range(mesh.dimension)
    ]
    return NodeValues(np.tile(terms[nodes, columns], (mesh.dimension, 1)), np.vstack(values))


def _facets_of(mesh: Mesh, group: Group) -> np.ndarray:
    if len(group.facets):
        return group.facets
    return np.flatnonzero(mask_of(group.nodes, len(mesh.points))[mesh.boundary.nodes].all(axis=1))


def _nodes_of(mesh: Mesh, group: Group, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """The ends and the coordinates of the group's nodes."""
    ends, points = group.nodes[:, None].repeat(2, axis=1), mesh.points[group.nodes]
    rows = mesh.boundary.nodes[_facets_of(mesh, group)]
    if degree == 2 and len(rows):
        name = _FACETS[rows.shape[1]]
        on_facets = corner_weights(name, 2) @ mesh.points[rows] + bulges_at(mesh, name, rows)
        ends = np.vstack([ends, ends_in(name, rows, 2).reshape(-1, 2)])
        points = np.vstack([points, on_facets.reshape(-1, mesh.dimension)])
    firsts = np.unique(row_labels(ends), return_index=True)[1]
    return ends[firsts], points[firsts]


def _located(mesh: Mesh, cells: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each point in the coordinates of its cell, and about how far outside that it is."""
    element, nodes = lagrange(mesh.shape.name, 2), node_points(mesh, cells)
    local = np.tile(element.points.mean(axis=0), (len(cells), 1))
    for _ in range(_NEWTON_STEPS):
        values, *slopes = np.einsum("kpn,pni->kpi", element.tabulate(1, local)[..., 0], nodes)
        steps = np.linalg.pinv(np.stack(slopes, axis=-1)) @ (points - values)[..., None]
        local = np.clip(local + steps[..., 0], -2, 3)
    inside = local.clip(0, 1)
    if mesh.shape.is_simplex:
        inside /= np.maximum(inside.sum(axis=1, keepdims=True), 1)
    nearest = np.einsum("pn,pni->pi", element.tabulate(0, inside)[0, ..., 0], nodes)
    return local, np.linalg.norm(nearest - points, axis=1)
