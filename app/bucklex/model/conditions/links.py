"""Linear equations between nodes: a deck's equations and ties, and rigid bodies. Rank 0 only.

They have the form of `Mesh.equations`.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import null_space, qr
from scipy.sparse import coo_array, csr_array

from bucklex.errors import InputError
from bucklex.mesh.geometry.arrays import describe_box, row_labels
from bucklex.mesh.geometry.node_values import NodeValues, concatenated
from bucklex.mesh.mesh import Mesh
from bucklex.mesh.quadratic import between_corners, ends_in, node_points, to_corners
from bucklex.mesh.rigid import node_pieces, require_held, rigid_motions
from bucklex.model.conditions.ties import tie_equations
from bucklex.model.layout import AppliedRigid, Layout
from bucklex.runtime.doubts import doubt


def links_of(layout: Layout, degree: int) -> NodeValues | None:
    """All the equations, numbered from 0 and scaled to a largest coefficient of 1."""
    mesh = layout.mesh
    rigid = (_rigid_equations(mesh, body, degree) for body in layout.rigid)
    return _numbered(mesh, [*_of_the_deck(mesh, degree), *rigid])


def stated_links(mesh: Mesh, degree: int) -> NodeValues | None:
    """The equations of `links_of`, without those of the rigid bodies."""
    return _numbered(mesh, list(_of_the_deck(mesh, degree)))


def _numbered(mesh: Mesh, kinds: list[NodeValues]) -> NodeValues | None:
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
    # A shell's rotation counts as the displacement that it causes across a cell.
    np.maximum.at(largest, numbers.astype(int), np.abs(factors) / np.where(axes < 3, 1, mesh.edge))
    factors /= largest[numbers.astype(int)].clip(min=1e-300)
    return links


def require_held_with_links(layout: Layout) -> None:
    """Refuses a piece that its supports and links let move as a rigid body."""
    mesh, held = layout.mesh, layout.restraints_of_nodes
    if (links := links_of(layout, 1)) is None:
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
        if not len(tie_equations(mesh, tie, 1).ends):
            doubt(
                "The deck's %s has no node within reach of its other surface, so it ties nothing. "
                "Give it a POSITION TOLERANCE.",
                mesh.groups[tie.secondary].label.removesuffix(" secondary"),
            )


def _of_the_deck(mesh: Mesh, degree: int) -> Iterator[NodeValues]:
    if (stated := mesh.equations) is not None:
        yield stated if degree == 2 else to_corners(stated, [1, 1, 0.5])
    yield from (tie_equations(mesh, tie, degree) for tie in mesh.ties)


def _motions(mesh: Mesh, points: np.ndarray) -> np.ndarray:
    """The mesh's rigid motions at those points, as [point, direction, motion]."""
    size = mesh.extent.max()
    return rigid_motions((points - mesh.points.mean(axis=0)) / size, mesh.components, 1 / size)


def _rigid_equations(mesh: Mesh, body: AppliedRigid, degree: int) -> NodeValues:
    """A few unknowns that are far apart give the body's motion, and all others follow those."""
    cells = np.flatnonzero(mesh.cells_at(body.nodes))
    is_within = between_corners(mesh, body.nodes, degree)[cells]
    ends = ends_in(mesh.shape.name, mesh.cells[cells], degree)[is_within]
    points = node_points(mesh, cells) if degree == 2 else mesh.points[mesh.cells[cells]]
    firsts = np.unique(row_labels(ends), return_index=True)[1]
    ends, motions = ends[firsts], _motions(mesh, points[is_within][firsts])
    motions = motions.reshape(-1, motions.shape[-1])
    basis = _free_motions(mesh, body)
    triangle, order = qr((motions @ basis).T, mode="r", pivoting=True)
    sizes = np.abs(np.diag(triangle))
    leaders = order[: np.sum(sizes > 1e-9 * sizes.max(initial=0))]
    others = np.setdiff1d(np.arange(len(motions)), leaders)
    weights = motions[others] @ basis @ np.linalg.pinv(motions[leaders] @ basis)
    unknowns = np.column_stack([others, np.tile(leaders, (len(others), 1))])
    nodes, axes = np.divmod(unknowns.ravel(), mesh.components)
    factors = np.column_stack([np.ones(len(others)), -weights]).ravel()
    return NodeValues(
        ends[nodes], np.column_stack([others.repeat(unknowns.shape[1]), axes, factors])
    )


def _free_motions(mesh: Mesh, body: AppliedRigid) -> np.ndarray:
    """Columns of weights on `_motions`, for those that the body's support allows."""
    at = _motions(mesh, body.point[None])[0, : mesh.dimension]
    rows = np.vstack([at, np.eye(at.shape[1])[mesh.dimension :]])
    is_held = body.directions[[0, 1, 5] if mesh.dimension == 2 else slice(None)]
    return np.asarray(null_space(rows[is_held]) if is_held.any() else np.eye(len(rows)))
