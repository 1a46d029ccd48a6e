"""Linear equations between nodes: a deck's equations and ties, and rigid bodies. Rank 0 only.

They have the form of `Mesh.equations`.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space, qr
from scipy.sparse import coo_array, csr_array
from scipy.spatial import KDTree

from bucklex.case.tables.conditions import motion_of
from bucklex.errors import InputError
from bucklex.mesh.geometry.arrays import describe_box, distinct_rows, mask_of
from bucklex.mesh.geometry.node_values import NodeValues, Tie, concatenated
from bucklex.mesh.mesh import Group, Mesh
from bucklex.mesh.quadratic import (
    between_corners,
    bulges_at,
    corner_weights,
    ends_in,
    lagrange,
    node_points,
    to_corners,
)
from bucklex.mesh.rigid import node_pieces, require_held, rigid_motions
from bucklex.model.layout import AppliedRigid, Layout
from bucklex.model.restraints import Restraints
from bucklex.runtime.doubts import doubt

_REACH = 0.1  # Of the size of a main facet, where the tie states none.
_CANDIDATES, _NEWTON_STEPS = 12, 6
_FACETS = {2: "interval", 3: "triangle", 4: "quadrilateral"}  # By their corners.


class RigidLinks(NamedTuple):
    """A rigid body's equations, over the unknowns of its own nodes."""

    ends: np.ndarray  # They name the nodes, as in `NodeValues`.
    arms: np.ndarray  # From the body's point to each node.
    equations: csr_array  # As `links_of` scales them.
    turns: np.ndarray  # [unknown, axis]: their products with the unknowns are its rotation.

    def as_node_values(self) -> NodeValues:
        terms = self.equations.tocoo()
        nodes, axes = np.divmod(terms.col, terms.shape[1] // len(self.ends))
        return NodeValues(self.ends[nodes], np.column_stack([terms.row, axes, terms.data]))


def links_of(mesh: Mesh, degree: int, bodies: Iterable[AppliedRigid] = ()) -> NodeValues | None:
    """The equations of the mesh and of those bodies, from 0, with a largest coefficient of 1."""
    kinds = []
    if (stated := mesh.equations) is not None:
        kinds.append(stated if degree == 2 else to_corners(stated, [1, 1, 0.5]))
    kinds += [_tie_equations(mesh, tie, degree) for tie in mesh.ties]
    kinds += [rigid_links(mesh, body, degree).as_node_values() for body in bodies]
    first, parts = 0, []
    for part in kinds:
        if len(part.ends):
            numbers = np.unique(part.values[:, 0], return_inverse=True)[1]
            values = np.column_stack([first + numbers, part.values[:, 1:]])
            parts.append(NodeValues(part.ends, values))
            first += int(numbers.max()) + 1
    if (links := concatenated(parts)) is None:
        return None
    numbers, axes, factors = links.values.T
    largest = np.zeros(first)
    np.maximum.at(largest, numbers.astype(int), _sizes(mesh, axes, factors))
    factors /= largest[numbers.astype(int)].clip(min=1e-300)
    return links


def require_held_with_links(layout: Layout) -> None:
    """Refuses a piece that its supports and links let move as a rigid body."""
    _require_held(layout)
    if layout.buckling_supports is not None:
        try:
            _require_held(layout.as_it_buckles())
        except InputError as error:
            reason = str(error).removeprefix("support: ")
            raise InputError(f'support: without those of only = "static", {reason}') from None


def require_free_to_move(layout: Layout, body: AppliedRigid, motion: np.ndarray, key: str) -> None:
    """Refuses a motion of a rigid body that the supports on its nodes leave no room for."""
    mesh, nodes = layout.mesh, np.flatnonzero(body.nodes)
    supports = [
        part
        for part, table in zip(layout.supports, layout.conditions.support, strict=True)
        if not any(motion_of(table))
    ]
    held = Restraints(mesh, supports).projectors(nodes)
    moved = rigid_motions(mesh.points[nodes] - body.point, mesh.components) @ motion
    free = held @ _motions(mesh, mesh.points[nodes]) @ _free_motions(mesh, body)
    free, resisted = free.reshape(moved.size, -1), (held @ moved[..., None]).ravel()
    resisted -= free @ np.linalg.lstsq(free, resisted, rcond=1e-9)[0]
    if np.abs(resisted).max() > 1e-6 * np.abs(moved).max():
        raise InputError(
            f"{key}: a support holds some of its nodes, so it cannot move as stated. Remove one."
        )


def _require_held(layout: Layout) -> None:
    mesh, held = layout.mesh, layout.restraints(of_bodies=False)
    if (links := links_of(layout.mesh, 1, layout.joined_to_images())) is None:
        return require_held(mesh, held)
    count, pieces = node_pieces(mesh.cells, len(mesh.points))
    motions = _motions(mesh, mesh.points)
    each = motions.shape[-1]

    def on_pieces(rows: np.ndarray, nodes: np.ndarray, values: np.ndarray) -> csr_array:
        entries = rows.repeat(each), (pieces[nodes, None] * each + np.arange(each)).ravel()
        return coo_array((values.ravel(), entries), (rows.max(initial=0) + 1, count * each)).tocsr()

    (numbers, axes), nodes = links.values[:, :2].T.astype(int), links.ends[:, 0]
    linked = on_pieces(numbers, nodes, links.values[:, 2:] * motions[nodes, axes])
    nodes, axes = np.nonzero(held if held.ndim == 2 else held.any(axis=2))
    if held.ndim == 2:
        values = motions[nodes, axes]
    else:
        values = np.einsum("ni,nik->nk", held[nodes, axes], motions[nodes])
    supported = on_pieces(np.arange(len(nodes)), nodes, values)
    free = null_space((linked.T @ linked + supported.T @ supported).toarray(), rcond=1e-13)
    if free.size:
        piece = np.abs(free[:, 0]).argmax() // each
        raise InputError(
            "support: the supports, ties and rigid bodies leave a rigid motion free in the piece "
            f"at {describe_box(mesh.points[pieces == piece])}. Add a [[support]], or join them."
        )
    return None


def warn_of_idle_ties(mesh: Mesh) -> None:
    for tie in mesh.ties:
        if not len(_tie_equations(mesh, tie, 1).ends):
            doubt(
                "The deck's %s has no node within reach of its other surface, so it ties nothing. "
                "Give it a POSITION TOLERANCE.",
                mesh.groups[tie.secondary].label.removesuffix(" secondary"),
            )


def _sizes(mesh: Mesh, axes: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """A shell's rotation counts as the displacement that it causes across a cell."""
    return np.asarray(np.abs(factors) / np.where(axes < 3, 1, mesh.edge))


def _motions(mesh: Mesh, points: np.ndarray) -> np.ndarray:
    """The mesh's rigid motions at those points, as [point, direction, motion]."""
    size = mesh.extent.max()
    return rigid_motions((points - mesh.points.mean(axis=0)) / size, mesh.components, 1 / size)


def rigid_links(mesh: Mesh, body: AppliedRigid, degree: int) -> RigidLinks:
    """A few unknowns that are far apart give the body's motion, and all others follow those."""
    cells = np.flatnonzero(mesh.cells_at(body.nodes))
    is_within = between_corners(mesh, body.nodes, degree)[cells]
    ends = ends_in(mesh.shape.name, mesh.cells[cells], degree)[is_within]
    points = node_points(mesh, cells) if degree == 2 else mesh.points[mesh.cells[cells]]
    firsts = distinct_rows(ends)
    ends, points = ends[firsts], points[is_within][firsts]
    motions = _motions(mesh, points).reshape(len(points) * mesh.components, -1)
    basis = _free_motions(mesh, body)
    triangle, order = qr((motions @ basis).T, mode="r", pivoting=True)
    sizes = np.abs(np.diag(triangle))
    leaders = order[: np.sum(sizes > 1e-9 * sizes.max(initial=0))]
    others = np.setdiff1d(np.arange(len(motions)), leaders)
    led = basis @ np.linalg.pinv(motions[leaders] @ basis)
    unknowns = np.column_stack([others, np.tile(leaders, (len(others), 1))])
    factors = np.column_stack([np.ones(len(others)), -motions[others] @ led])
    factors /= _sizes(mesh, unknowns % mesh.components, factors).max(axis=1, keepdims=True)
    entries = np.arange(len(others)).repeat(unknowns.shape[1]), unknowns.ravel()
    equations = csr_array((factors.ravel(), entries), (len(others), len(motions)))
    turns = np.zeros((len(motions), len(led) - mesh.dimension))
    turns[leaders] = led[mesh.dimension :].T / mesh.extent.max()
    return RigidLinks(ends, points - body.point, equations, turns)


def _free_motions(mesh: Mesh, body: AppliedRigid) -> np.ndarray:
    """Columns of weights on `_motions`, for those that the body's support allows."""
    at = _motions(mesh, body.point[None])[0, : mesh.dimension]
    rows = np.vstack([at, np.eye(at.shape[1])[mesh.dimension :]])
    is_held = body.directions[[0, 1, 5] if mesh.dimension == 2 else slice(None)]
    return np.asarray(null_space(rows[is_held]) if is_held.any() else np.eye(len(rows)))


def _tie_equations(mesh: Mesh, tie: Tie, degree: int) -> NodeValues:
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
    firsts = distinct_rows(ends)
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
