"""From a mesh as a file gives it to one of a single kind of cell, with every group kept."""

import logging

import numpy as np

from bucklex.mesh.geometry.arrays import in_3d, row_labels, row_positions
from bucklex.mesh.geometry.node_values import NodeValues, concatenated
from bucklex.mesh.geometry.shapes import SHAPES, Shape
from bucklex.mesh.geometry.simplices import FACES, area_vectors, signed_volumes, split
from bucklex.mesh.mesh import Group, Mesh, Stated
from bucklex.mesh.quadratic import in_cells, unfold
from bucklex.mesh.readers.raw import EDGES, KINDS, Elements, RawGroup, RawMesh, Unreadable
from bucklex.runtime.doubts import doubt

log = logging.getLogger(__name__)

_MAY_COLLAPSE = (
    "quad",
    "wedge",
    "hexahedron",
)  # With repeated nodes, they stand for simpler cells.
_STRAIGHT = 1e-4  # Of an edge's length: how far its mid-side node may be off.


def tidy(raw: RawMesh, as_shell: bool = False) -> Mesh:
    """Adds what it changes to the notes of `raw`. A surface that is not flat is always a shell."""
    dimension = max((KINDS[kind][0] for kind, rows in raw.elements.items() if len(rows)), default=0)
    if dimension < 2:
        raise Unreadable(
            "it has no surface or volume cells. In gmsh, mesh it, and put those cells in a "
            "physical group"
        )
    blocks = {kind: rows for kind, rows in raw.elements.items() if KINDS[kind][0] == dimension}
    numbers = np.unique(np.concatenate([rows.ravel() for rows in blocks.values()]))
    points = _coordinates(raw, numbers, 3 if as_shell else dimension)

    converts = (
        len(blocks) > 1
        or next(iter(blocks)) not in SHAPES
        or any(
            _repeats_a_node(rows).any() for kind, rows in blocks.items() if kind in _MAY_COLLAPSE
        )
    )
    shape = SHAPES[("triangle", "tetra")[dimension - 2] if converts else next(iter(blocks))]
    if converts:
        counts = " and ".join(f"{len(_unique(rows))} {kind}" for kind, rows in blocks.items())
        raw.notes.append(f"its {counts} cells are converted to one cell type, {shape.name}")
    if raw.second_order and points.shape[1] > dimension:
        raw.notes.append("its second-order cells are read through their corners, as flat facets")
    elif raw.second_order:
        raw.notes.append("its second-order cells are read as corner nodes, with curved edges")
    cells = _unique(_rows(blocks, numbers, converts))[:, shape.meshio_order]
    mesh = Mesh(shape, points, cells, unit=raw.unit)
    _require_proper_cells(mesh)
    if raw.midsides is not None and not mesh.is_shell:
        _curve(mesh, raw.midsides.renumbered(numbers), _quadrilaterals(blocks, numbers, converts))
        if mesh.bulges is not None and (count := unfold(mesh)):
            raw.notes.append(f"{count} of its curved cells would fold, and are made straighter")
    mesh.ties = raw.ties
    mesh.equations = None if raw.equations is None else raw.equations.renumbered(numbers)
    element = "quadratic" if raw.second_order else raw.element
    mesh.stated = Stated(element, converts, raw.plane, raw.tables, tuple(raw.omissions))
    mesh.groups = [_group(group, mesh, numbers, converts) for group in raw.groups]
    for group in mesh.groups:
        if not len(group.nodes):
            log.warning("The mesh's group %s is empty, or has no node in any cell.", group.title)
    grouped = np.unique(np.concatenate([[], *(group.cells for group in mesh.groups)]))
    if 0 < len(grouped) < len(cells):
        raw.notes.append(
            f"{len(cells) - len(grouped)} of its cells are in no group, and are used too"
        )
    for kind, rows in raw.elements.items():
        if 0 < KINDS[kind][0] < dimension and (
            loose := (~np.isin(rows, numbers)).any(axis=1).sum()
        ):
            doubt(
                "The mesh's %d %s elements outside its %dD cells are left out: a model has cells "
                "of one dimension only.",
                loose,
                kind,
                dimension,
            )
    return mesh


def as_raw(mesh: Mesh) -> RawMesh:
    """The mesh in a form that `tidy` gives back unchanged."""
    kind, cells = mesh.shape.meshio_name, mesh.cells[:, mesh.shape.meshio_order]
    groups = []
    for group in mesh.groups:
        elements = {"vertex": group.nodes[:, None]}
        if len(group.cells):
            elements[kind] = cells[group.cells]
        if len(group.facets):
            facets = mesh.boundary.nodes[group.facets]
            elements[("line", "triangle", "quad")[facets.shape[1] - 2]] = facets
        groups.append(
            RawGroup(group.label, group.name, group.number, elements, group.thickness, group.shares)
        )
    raw = RawMesh(np.arange(len(mesh.points)), mesh.points, {kind: cells}, groups, unit=mesh.unit)
    raw.ties, raw.equations, raw.doubts = list(mesh.ties), mesh.equations, [*mesh.stated.doubts]
    if (bulges := mesh.bulges) is not None:
        raw.midsides = bulges._replace(values=mesh.points[bulges.ends].mean(axis=1) + bulges.values)
    return raw


def _curve(mesh: Mesh, midsides: NodeValues, quadrilaterals: np.ndarray) -> None:
    """Those are faces that were split. Their diagonals pass through their curved centres."""
    ends, corners = midsides.ends, mesh.points[midsides.ends]
    offsets = midsides.values[:, : mesh.dimension] - corners.mean(axis=1)
    lengths = np.linalg.norm(corners[:, 0] - corners[:, 1], axis=1)
    # The coordinates of a straight edge's middle are rounded too.
    is_curved = (np.linalg.norm(offsets, axis=1) > _STRAIGHT * lengths) & (lengths > 0)
    if not is_curved.any():
        return
    bulges = NodeValues(ends, offsets).only(is_curved)
    sides = row_positions(quadrilaterals[:, EDGES["quad"]].reshape(-1, 2), bulges.ends).reshape(
        -1, 4
    )
    centres = np.where(sides[..., None] >= 0, bulges.values[sides], 0).sum(axis=1) / 2
    bent = (sides >= 0).any(axis=1) & ~_repeats_a_node(quadrilaterals)
    diagonals = (NodeValues(quadrilaterals[:, n::2], centres).only(bent) for n in (0, 1))
    bulges = concatenated([bulges, *diagonals]) or bulges
    mesh.bulges = bulges.only(np.unique(row_labels(bulges.ends), return_index=True)[1])


def _quadrilaterals(blocks: Elements, numbers: np.ndarray, converts: bool) -> np.ndarray:
    faces = [
        np.searchsorted(numbers, rows[:, [int(corner) for corner in face]])
        for kind, rows in blocks.items()
        for face in (["0123"] if kind == "quad" else FACES.get(kind, ()))
        if converts and len(face) == 4
    ]
    return np.vstack([np.zeros((0, 4), dtype=np.int64), *faces])


def _repeats_a_node(rows: np.ndarray) -> np.ndarray:
    return np.asarray((np.diff(np.sort(rows, axis=1), axis=1) == 0).any(axis=1))


def _coordinates(raw: RawMesh, numbers: np.ndarray, dimension: int) -> np.ndarray:
    known, first = np.unique(raw.node_numbers, return_index=True)
    if len(missing := np.setdiff1d(numbers, known)):
        raise Unreadable(f"a cell has the node {missing[0]}, which is not defined. Export it again")
    points = np.asarray(raw.points, dtype=float)[first[np.searchsorted(known, numbers)]]
    if not np.isfinite(points).all():
        raise Unreadable("a node's coordinate is not a finite number. Export it again")
    if (unused := len(known) - len(numbers)) and not raw.second_order:
        raw.notes.append(f"its {unused} nodes in no cell are left out")
    if points.shape[1] > dimension:
        if np.ptp(points[:, 2]) > 1e-6 * np.ptp(points, axis=0).max():
            return points
        if points[0, 2]:
            raw.notes.append(f"it is flat, at z = {points[0, 2]:g}, and is read as 2D")
    return in_3d(points) if dimension == 3 else np.ascontiguousarray(points[:, :dimension])


def _rows(elements: Elements, numbers: np.ndarray, to_simplices: bool) -> np.ndarray:
    """In the new node numbers. All must have the same width, unless they become simplices."""
    parts = []
    for kind, own in elements.items():
        rows = np.searchsorted(numbers, own)
        rows = split(kind, rows)[0] if to_simplices else rows
        parts.append(rows[~_repeats_a_node(rows)] if kind in _MAY_COLLAPSE else rows)
    return np.vstack(parts)


def _unique(rows: np.ndarray) -> np.ndarray:
    """Format 2.2 repeats a cell for each group that it is in."""
    return rows[np.sort(np.unique(row_labels(rows), return_index=True)[1])]


def _group(raw: RawGroup, mesh: Mesh, numbers: np.ndarray, converts: bool) -> Group:
    nothing = np.zeros(0, dtype=np.int64)
    listed = np.concatenate([nothing, *(rows.ravel() for rows in raw.elements.values())])
    places = np.searchsorted(numbers, listed).clip(max=len(numbers) - 1)
    nodes = np.unique(places[numbers[places] == listed])

    def find(dimension: int, among: np.ndarray) -> np.ndarray:
        """Nothing, unless all the group's elements of that dimension are there."""
        elements = {k: rows for k, rows in raw.elements.items() if KINDS[k][0] == dimension}
        fit = converts or {rows.shape[1] for rows in elements.values()} == {among.shape[1]}
        if not (elements and fit and all(np.isin(r, numbers).all() for r in elements.values())):
            return nothing
        places = row_positions(_rows(elements, numbers, converts), among)
        return np.unique(places) if places.min(initial=0) >= 0 else nothing

    dimension = mesh.shape.dimension
    cells, facets = find(dimension, mesh.cells), find(dimension - 1, mesh.boundary.nodes)
    shares = None if raw.shares is None else in_cells(mesh, raw.shares.renumbered(numbers))
    shares = concatenated([shares])
    return Group(raw.label, raw.name, raw.number, nodes, facets, cells, raw.thickness, shares)


def _corner_simplices(shape: Shape) -> list[tuple[list[int], int]]:
    """Each corner with its neighbours, and the sign of their volume in a positive cell."""
    if shape.is_simplex:
        return [(list(range(shape.dimension + 1)), 1)]
    axes = [1 << axis for axis in range(shape.dimension)]
    return [([c, *(c ^ a for a in axes)], (-1) ** c.bit_count()) for c in range(2**shape.dimension)]


def _require_proper_cells(mesh: Mesh) -> None:
    corners = _corner_simplices(mesh.shape)
    measure = area_vectors if mesh.is_shell else signed_volumes
    volumes = np.array([sign * measure(mesh.points, mesh.cells[:, c]) for c, sign in corners])
    if mesh.is_shell:
        normals = volumes.sum(axis=0)
        lengths = np.linalg.norm(normals, axis=1).clip(min=np.finfo(float).tiny)
        volumes = (volumes * normals).sum(axis=2) / lengths
    volumes *= np.sign(volumes.sum(axis=0))
    sizes = np.ptp(mesh.points[mesh.cells], axis=1).max(axis=1) ** mesh.shape.dimension
    # A straight angle at one corner does no harm, as no quadrature point lies there.
    improper = (volumes.mean(axis=0) <= 1e-12 * sizes) | (
        volumes.min(axis=0) < -1e-2 * volumes.max(axis=0)
    )
    improper |= _repeats_a_node(mesh.cells)
    if improper.any():
        raise Unreadable(
            f"{improper.sum()} of its cells are flat, collapsed or folded, the first at "
            f"{mesh.midpoints[improper][0].round(6).tolist()}. Mesh the part again"
        )
