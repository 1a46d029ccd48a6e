"""Finds the area that a load or a spring acts on, in a solid or on a shell. Rank 0 only.

A shell's arrays are [cell, node of the quadratic element], in DOLFINx's order.
"""

from typing import NamedTuple

import numpy as np

from bucklex.case.tables.conditions import Load, Spring
from bucklex.case.tables.where import Where
from bucklex.errors import InputError
from bucklex.mesh.mesh import Mesh
from bucklex.mesh.quadratic import by_cell, corner_weights, lagrange
from bucklex.mesh.rigid import node_pieces
from bucklex.mesh.selection.where import Selection
from bucklex.model.conditions.spreading import Patch, spread
from bucklex.model.layout import AppliedLoad, AppliedSupport, Layout

# Simpson's rule: the weights of the corners and then of the other nodes.
_SIMPSON, _ALONG_EDGE = np.repeat([1, 4, 16], [4, 4, 1]) / 36, np.array([1, 1, 4]) / 6


def selected_area(mesh: Mesh, where: Where, key: str) -> AppliedLoad:
    """The boundary facets or the single nodes that a `where` selects on a solid."""
    facets, nodes = (selection := Selection(mesh, where, key)).load_area()
    nodes[mesh.boundary.nodes[facets]] = True
    if (weights := selection.weights()) is not None:
        return AppliedLoad(np.zeros_like(facets), selection.nodes(), weights=weights)
    return AppliedLoad(facets, nodes, selection.nodal_areas())


def apply_load(mesh: Mesh, load: Load, key: str) -> AppliedLoad:
    no_facets = np.zeros(len(mesh.boundary.cells), dtype=bool)
    if not (load.is_on_surface and load.where):
        cells = Selection(mesh, load.where, key).cells() if load.where else None
        return AppliedLoad(no_facets, np.zeros(len(mesh.points), dtype=bool), cells=cells)
    if mesh.is_shell:
        on_shell = spread_on_shell(mesh, load.where, key)
        has_area, areas = on_shell.normals is not None, on_shell.at_corners(mesh)
        if load.bearing and has_area and not on_shell.is_on_edges:
            raise InputError(
                f"{key}.bearing: on a shell, a pin pushes on the edge of a hole. Select that."
            )
        applied, pieces = AppliedLoad(no_facets, areas[:, 0] != 0, areas), "cells"
    else:
        applied, pieces = selected_area(mesh, load.where, key), "facets"
        has_area = applied.has_area
    if not (has_area or load.force or load.moment):
        raise InputError(f"{key}: single nodes have no area. Give a force, or select {pieces}.")
    return applied


def apply_spring(mesh: Mesh, spring: Spring, key: str) -> AppliedSupport:
    area = selected_area(mesh, spring.where, key)
    if spring.foundation and not area.has_area:
        raise InputError(f"{key}: single nodes have no area. Give a stiffness.")
    return AppliedSupport(area.nodes, np.greater(spring.stiffness or spring.foundation or (), 0))


class ShellArea(NamedTuple):
    """The part of a shell that a load acts on."""

    weights: np.ndarray  # Each node's area, or length of edge. A single node has 1.
    normals: np.ndarray | None  # Those against which a pressure pushes. Single nodes have none.
    is_on_edges: bool = False

    def at_corners(self, mesh: Mesh) -> np.ndarray:
        """The areas and the normals of linear cells, side by side, which serve to draw a load."""
        by_corner = (self.weights @ corner_weights(mesh.shape.name, 2))[..., None]
        areas = np.zeros((len(mesh.points), 4))
        np.add.at(areas[:, :1], mesh.cells, by_corner)
        if self.normals is not None:
            np.add.at(areas[:, 1:], mesh.cells, by_corner * self.normals[:, : mesh.cells.shape[1]])
        return areas


def nodal_loads(layout: Layout, load: Load) -> np.ndarray:
    """Three forces and three moments at each node of each cell."""
    mesh, thickness = layout.mesh, layout.sections.thickness
    weights, normals, is_on_edges = spread_on_shell(mesh, load.where, "load")
    areas, used = weights * thickness[:, None] if is_on_edges else weights, weights != 0
    # A total is spread by length, whatever the thickness.
    sizes = areas if load.traction or load.pressure is not None or load.bearing else weights
    points = (corner_weights(mesh.shape.name, 2) @ mesh.points[mesh.cells])[used]
    outward = 0 * points if normals is None else (sizes[..., None] * normals)[used]
    forces, rest = spread(load, Patch(points, sizes[used], outward))
    loads = np.zeros((*weights.shape, 6))
    loads[used, :3] = forces
    if not load.bearing:  # Couples give the moment about a straight edge, or at a point.
        loads[used, 3:] = np.outer(sizes[used] / sizes.sum(), rest)
    return loads


def pressure_normals(mesh: Mesh, load: Load) -> np.ndarray:
    """The normal on the loaded side of each cell that the load presses on, and zero elsewhere."""
    weights, normals, is_on_edges = spread_on_shell(mesh, load.where, "load")
    if normals is None or is_on_edges:
        return np.zeros((len(mesh.cells), 3))
    return np.asarray(normals.mean(axis=1) * weights.any(axis=1)[:, None])


def spread_on_shell(mesh: Mesh, where: Where | None, key: str) -> ShellArea:
    """Finds the cells, the edges or the single nodes that a `where` selects on a shell."""
    assert where
    cells, sides, nodes = (selection := Selection(mesh, where, key)).on_shell()
    if (stated := selection.weights()) is not None:
        return ShellArea(by_cell(mesh, stated, 2), None)
    linear, quadratic = lagrange(mesh.shape.name, 1), lagrange(mesh.shape.name, 2)
    values, *slopes = linear.tabulate(1, quadratic.points)[..., 0].round(12)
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
        on_side = [*ends, corners.shape[1] + side]
        weights[:, on_side] += np.outer(np.linalg.norm(along, axis=1) * sides[:, side], _ALONG_EDGE)
        outward[:, on_side] += away[:, None] * _ALONG_EDGE[:, None]
    return ShellArea(weights, outward / np.where(weights, weights, 1)[..., None], is_on_edges=True)


def _outer_signs(mesh: Mesh, cells: np.ndarray, areas: np.ndarray) -> np.ndarray:
    """The signs that turn the normals to the outer side of each patch, however the cells face.

    That is its convex side. A flat patch has it toward the positive end of the nearest axis.
    """
    count, pairs = len(cells), mesh.inner_facets()
    owners = pairs // len(mesh.shape.facets)
    pairs, owners = pairs[cells[owners].all(axis=1)], owners[cells[owners].all(axis=1)]
    # Neighbours face alike if they run along their edge in opposite directions.
    ends = [mesh.points[mesh.facets(numbers).nodes] for numbers in pairs.T]
    turns = [
        np.cross(areas[cell], edge[:, 0] - mesh.midpoints[cell]) * (ends[0][:, 1] - ends[0][:, 0])
        for cell, edge in zip(owners.T, ends, strict=True)
    ]
    differ = turns[0].sum(axis=1) * turns[1].sum(axis=1) > 0
    # Each cell has a node for each of its sides, and the sides that continue each other are joined.
    joints = owners + np.outer(differ, [0, count])
    joints = np.vstack([joints, (joints + count) % (2 * count)])
    front, back = node_pieces(joints, 2 * count)[1].reshape(2, -1)
    signs, patches = np.where(front < back, 1.0, -1.0), np.minimum(front, back)
    for patch in np.unique(patches[cells]):
        inside = patches == patch
        vectors, points = areas[inside] * signs[inside, None], mesh.midpoints[inside]
        sizes = np.linalg.norm(vectors, axis=1)
        bulge = np.sum(vectors * (points - sizes @ points / sizes.sum()))
        is_flat = abs(bulge) < 1e-6 * sizes.sum() ** 1.5
        signs[inside] *= np.sign(max(vectors.sum(axis=0), key=abs) if is_flat else bulge)
    return signs
