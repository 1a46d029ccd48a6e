"""Spreads a load over a shell's cells, edges or single nodes. Rank 0 only.

Arrays are [cell, node of the quadratic element], in DOLFINx's order.
"""

from typing import NamedTuple

import basix
import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from bucklex.case.tables.conditions import Load
from bucklex.case.tables.where import Where
from bucklex.errors import InputError
from bucklex.mesh.mesh import Mesh
from bucklex.mesh.quadratic import by_cell
from bucklex.mesh.selection.where import Selection
from bucklex.model.conditions.spreading import Patch, spread
from bucklex.model.layout import AppliedLoad, Layout

_SIMPSON = [*[1 / 36] * 4, *[1 / 9] * 4, 4 / 9]


class ShellArea(NamedTuple):
    weights: np.ndarray  # Each node's area, or length of edge. A single node has 1.
    normals: np.ndarray | None  # Those against which a pressure pushes. Single nodes have none.
    is_on_edges: bool = False


def place_on_shell(mesh: Mesh, load: Load, key: str) -> AppliedLoad:
    """Its `areas` serve to draw it."""
    weights, normals, is_on_edges = spread_on_shell(mesh, load.where, key)
    if load.bearing and normals is not None and not is_on_edges:
        raise InputError(
            f"{key}.bearing: on a shell, a pin pushes on the edge of a hole. Select that."
        )
    if normals is None and not (load.force or load.moment):
        raise InputError(f"{key}: single nodes have no area. Give a force, or select cells.")
    shares = weights @ _corner_functions(mesh)[0]
    areas = np.zeros((len(mesh.points), 4))
    np.add.at(areas[:, 0], mesh.cells, shares)
    if normals is not None:
        np.add.at(areas[:, 1:], mesh.cells, shares[..., None] * normals[:, : shares.shape[1]])
    return AppliedLoad(np.zeros(len(mesh.boundary.cells), bool), areas[:, 0] != 0, areas)


def nodal_loads(layout: Layout, load: Load) -> np.ndarray:
    """Three forces and three moments at each node of each cell."""
    mesh, thickness = layout.mesh, layout.thickness
    assert thickness is not None
    weights, normals, is_on_edges = spread_on_shell(mesh, load.where, "load")
    areas, used = weights * thickness[:, None] if is_on_edges else weights, weights != 0
    # A total is spread by length, whatever the gauge.
    sizes = areas if load.traction or load.pressure is not None or load.bearing else weights
    places = (_corner_functions(mesh)[0] @ mesh.points[mesh.cells])[used]
    outward = 0 * places if normals is None else (sizes[..., None] * normals)[used]
    forces, rest = spread(load, Patch(places, sizes[used], outward))
    loads = np.zeros((*weights.shape, 6))
    loads[used, :3] = forces
    if not load.bearing:  # Couples give the moment about a straight edge, or at a point.
        loads[used, 3:] = np.outer(sizes[used] / sizes.sum(), rest)
    return loads


def pressure_normals(mesh: Mesh, load: Load) -> np.ndarray:
    """Of each cell that the load presses on, the normal on the side of the load. Else zero."""
    weights, normals, is_on_edges = spread_on_shell(mesh, load.where, "load")
    if normals is None or is_on_edges:
        return np.zeros((len(mesh.cells), 3))
    return np.asarray(normals.mean(axis=1) * weights.any(axis=1)[:, None])


def spread_on_shell(mesh: Mesh, where: Where | None, key: str) -> ShellArea:
    assert where
    cells, sides, nodes = (selection := Selection(mesh, where, key)).on_shell()
    if (shares := selection.shares()) is not None:
        return ShellArea(by_cell(mesh, shares, 2), None)
    values, *slopes = _corner_functions(mesh)
    corners, weights = mesh.points[mesh.cells], np.zeros((len(mesh.cells), len(values)))
    if nodes.any():
        first = np.unique(mesh.cells, return_index=True)[1][nodes]
        weights[np.unravel_index(first, mesh.cells.shape)] = 1
        return ShellArea(weights, None)
    across = np.cross(slopes[0] @ corners, slopes[1] @ corners)
    sizes = np.linalg.norm(across, axis=2)
    normals = across / sizes[..., None]
    if cells.any():
        integrals = [0, 0, 0, *[1 / 6] * 3] if mesh.shape.is_simplex else _SIMPSON
        signs = _outer_signs(mesh, cells, across.mean(axis=1))
        return ShellArea(sizes * integrals * cells[:, None], normals * signs[:, None, None])
    outward = np.zeros_like(normals)
    for side, ends in enumerate(map(list, mesh.shape.facets)):
        along = np.subtract(*corners[:, ends].transpose(1, 0, 2))
        away = np.cross(along, normals.mean(axis=1)) * sides[:, [side]]
        away *= np.sign(np.sum(away * (corners[:, ends[0]] - mesh.midpoints), 1, keepdims=True))
        for node, share in zip(
            [*ends, corners.shape[1] + side], (1 / 6, 1 / 6, 2 / 3), strict=True
        ):
            weights[:, node] += share * np.linalg.norm(along, axis=1) * sides[:, side]
            outward[:, node] += share * away
    return ShellArea(weights, outward / np.where(weights, weights, 1)[..., None], is_on_edges=True)


def _corner_functions(mesh: Mesh) -> np.ndarray:
    """Their values and their two derivatives, [kind, node, corner]."""
    cell, family = basix.CellType[mesh.shape.name], basix.ElementFamily.P
    linear, quadratic = (basix.create_element(family, cell, degree) for degree in (1, 2))
    return np.asarray(linear.tabulate(1, quadratic.points)[..., 0].round(12))


def _outer_signs(mesh: Mesh, cells: np.ndarray, areas: np.ndarray) -> np.ndarray:
    """They turn the cells' normals to the outer side of each patch, however the cells face.

    That is its convex side. A flat patch has it toward the positive end of the nearest axis.
    """
    count, pairs = len(cells), mesh.inner_facets()
    owners = pairs // len(mesh.shape.facets)
    pairs, owners = pairs[cells[owners].all(axis=1)], owners[cells[owners].all(axis=1)]
    # Neighbours face alike if they run along their edge in opposite directions.
    ends = [mesh.points[mesh.facets(numbers).nodes] for numbers in pairs.T]
    turns = [
        np.cross(areas[own], edge[:, 0] - mesh.midpoints[own]) * (ends[0][:, 1] - ends[0][:, 0])
        for own, edge in zip(owners.T, ends, strict=True)
    ]
    differ = turns[0].sum(axis=1) * turns[1].sum(axis=1) > 0
    # Each cell has a node for each of its sides, and the sides that continue each other are joined.
    first, second = (
        np.append(a, (a + count) % (2 * count)) for a in (owners + [0, count] * differ[:, None]).T
    )
    graph = coo_array((np.ones(len(first), bool), (first, second)), shape=(2 * count,) * 2)
    front, back = connected_components(graph, directed=False)[1].reshape(2, -1)
    signs, patches = np.where(front < back, 1.0, -1.0), np.minimum(front, back)
    for patch in np.unique(patches[cells]):
        own = patches == patch
        vectors, places = areas[own] * signs[own, None], mesh.midpoints[own]
        sizes = np.linalg.norm(vectors, axis=1)
        bulge = np.sum(vectors * (places - sizes @ places / sizes.sum()))
        is_flat = abs(bulge) < 1e-6 * sizes.sum() ** 1.5
        signs[own] *= np.sign(max(vectors.sum(axis=0), key=abs) if is_flat else bulge)
    return signs
