"""Finds what a load or a spring acts on, and a load's forces at the nodes. Rank 0 only.

A shell's arrays are [cell, node of the quadratic element], in DOLFINx's order.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from bucklex.case.tables.conditions import Hydrostatic, Load, Spring
from bucklex.case.tables.where import Where
from bucklex.errors import InputError
from bucklex.mesh.geometry.arrays import mask_of
from bucklex.mesh.mesh import SHAPE, Mesh
from bucklex.mesh.quadratic import by_cell, corner_weights, lagrange, node_points
from bucklex.mesh.rigid import node_pieces
from bucklex.mesh.sampling.integrals import CellValues, placed, shape_integrals
from bucklex.mesh.sampling.pieces import Level, divided
from bucklex.mesh.selection.patches import Facets
from bucklex.mesh.selection.stored import selection_key
from bucklex.mesh.selection.where import Selection
from bucklex.model.conditions.by_node import apply_forces, apply_temperatures, apply_weights
from bucklex.model.conditions.spreading import Patch, spread
from bucklex.model.layout import AppliedLoad, Layout
from bucklex.model.restraints import AppliedSupport

_SIMPSON = np.repeat([1, 4, 16], [4, 4, 1]) / 36  # The corners' weights, and then the others'.


def selected_area(mesh: Mesh, where: Where, key: str) -> AppliedLoad:
    """The boundary facets or the single nodes that a `where` selects on a solid."""
    facets, nodes = (selection := Selection(mesh, where, key)).load_area()
    if (pieces := selection.patch()) is not None:
        facets = np.isin(np.arange(len(facets)), pieces.owners)
    nodes[mesh.boundary.nodes[facets]] = True
    if (weights := selection.weights()) is not None:
        return AppliedLoad(np.zeros_like(facets), selection.nodes(), weights=weights)
    return AppliedLoad(facets, nodes, selection.nodal_areas(), pieces=pieces)


def covered_fractions(mesh: Mesh, area: AppliedLoad) -> np.ndarray:
    """How much of each boundary facet a load or a spring covers."""
    if area.pieces is None:
        return area.facets.astype(float)
    return Facets.of_boundary(mesh).fractions(area.pieces)


def cell_fractions(mesh: Mesh, load: AppliedLoad) -> np.ndarray:
    """How much of each cell a load in the material covers."""
    if load.fractions is not None:
        return load.fractions
    return np.ones(len(mesh.cells)) if load.cells is None else load.cells.astype(float)


def _fractions_in(mesh: Mesh, where: Where, key: str) -> np.ndarray:
    """A voxel's fill is fitted to its neighbours', so theirs are scaled to the true volume."""
    fractions = Facets.of_cells(mesh).fractions(Selection(mesh, where, key).volume(sized=True))
    name = selection_key(f"{SHAPE} of voxels in a volume", where)  # A submesh inherits it.
    if (source := mesh.source) and fractions.any():
        true = _fractions_in(source, where, key) @ source.volumes
        mesh.selections[name] = np.array([true / (fractions @ mesh.volumes)])
    return fractions if mesh.fill is None else fractions * mesh.selections.get(name, 1)


def apply_load(mesh: Mesh, load: Load, key: str) -> AppliedLoad:
    no_facets = np.zeros(len(mesh.boundary.cells), dtype=bool)
    no_nodes = np.zeros(len(mesh.points), dtype=bool)
    if load.forces:
        return apply_forces(mesh, load.forces, key)
    if load.temperatures:
        apply_temperatures(mesh, load.temperatures, key)
    if not load.where:
        return AppliedLoad(no_facets, no_nodes)
    selection, is_total = Selection(mesh, load.where, key), bool(load.force or load.moment)
    if load.body_force:
        fractions = _fractions_in(mesh, load.where, key)
        return AppliedLoad(no_facets, no_nodes, cells=fractions > 0, fractions=fractions)
    if is_total and selection.is_inside():
        volume = selection.volume()
        cells = mask_of(volume.cells, len(mesh.cells))
        nodes = mesh.nodes_of(cells)
        return AppliedLoad(no_facets, nodes, cells=cells, pieces=volume, lone=no_nodes)
    if load.is_in_material:
        return AppliedLoad(no_facets, no_nodes, cells=selection.cells())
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
    if not (has_area or is_total):
        raise InputError(f"{key}: single nodes have no area. Give a force, or select {pieces}.")
    return (is_total and apply_weights(mesh, load.where, key)) or applied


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


def nodal_loads(layout: Layout, index: int, degree: int, instead: Load | None = None) -> CellValues:
    """The forces of the load with that index, in cells of that degree. A shell's has moments."""
    mesh, load, applied = layout.mesh, instead or layout.conditions.load[index], layout.loads[index]
    if load.forces and applied.nodal:
        cells, forces = applied.nodal.on_degree(mesh, degree)
        missing = mesh.components - forces.shape[2]
        return CellValues(cells, np.pad(forces, ((0, 0), (0, 0), (0, missing))))
    if isinstance(load.pressure, Hydrostatic) and applied.facets.any():
        return _of_a_fluid(layout, load.pressure, applied, degree)
    cells, nodes, patch = nodal_patch(mesh, load, applied, degree, layout.sections.thickness)
    forces, rest = spread(load, patch)
    loads = np.zeros((len(cells), len(corner_weights(mesh.shape.name, degree)), 6))
    loads.reshape(-1, 6)[nodes, :3] = forces
    if not load.bearing:  # Couples give the moment about a straight edge, or at a point.
        loads.reshape(-1, 6)[nodes, 3:] = np.outer(patch.areas / patch.areas.sum(), rest)
    return CellValues(cells, loads[..., : mesh.components])


def _of_a_fluid(layout: Layout, fluid: Hydrostatic, area: AppliedLoad, degree: int) -> CellValues:
    """Integrates the pressure over the facets of a solid, up to the fluid's surface."""
    mesh, slope = layout.mesh, float(np.linalg.norm(fluid.gradient)) or 1.0

    def pressure(points: np.ndarray) -> np.ndarray:
        return np.asarray((points - fluid.zero_at) @ fluid.gradient)

    pieces = area.pieces or Facets.of_boundary(mesh).whole(area.facets)
    surface = Level(lambda points: -pressure(points) / slope, np.inf, mesh.slack)
    wet = divided(pieces, partial(placed, mesh), surface)[0]
    cells, values = shape_integrals(mesh, wet, degree, pressure)
    return CellValues(cells, -values[..., 1:] * layout.sections.thickness[cells, None, None])


def nodal_patch(
    mesh: Mesh, load: Load, applied: AppliedLoad, degree: int, thickness: np.ndarray
) -> tuple[np.ndarray, np.ndarray, Patch]:
    """Cells under a load, the indices of its nodes in their flattened [cell, node], and those."""
    areas = _shape_areas(mesh, load, applied, degree, thickness)
    nodes, sums = areas.by_node(mesh, degree)
    used = np.abs(sums[:, 0]) > 1e-12 * np.abs(sums[:, 0]).max()
    points = node_points(mesh, areas.cells)[:, : areas.values.shape[1]].reshape(-1, mesh.dimension)
    return areas.cells, nodes[used], Patch(points[nodes[used]], sums[used, 0], sums[used, 1:])


def _shape_areas(
    mesh: Mesh, load: Load, applied: AppliedLoad, degree: int, factors: np.ndarray
) -> CellValues:
    """A `Patch`'s areas and normals, side by side. `factors` are the cells' thicknesses."""
    if applied.nodal:
        cells, weights = applied.nodal.on_degree(mesh, degree)
        return CellValues(cells, np.pad(weights, ((0, 0), (0, 0), (0, mesh.dimension))))
    if mesh.is_shell:
        weights, normals, is_on_edges = spread_on_shell(mesh, load.where, "load")
        cells = np.flatnonzero(weights.any(axis=1))
        outward = np.zeros((*weights[cells].shape, 3)) if normals is None else normals[cells]
        values = weights[cells, :, None] * np.insert(outward, 0, 1, axis=2)
        if not is_on_edges or load.force or load.moment:  # A total is spread by length.
            return CellValues(cells, values)
    elif applied.pieces and applied.cells is not None:
        cells, values = shape_integrals(mesh, applied.pieces, degree)
        factors = factors * (1 if mesh.fill is None else mesh.fill)
    elif applied.facets.any():
        pieces = applied.pieces or Facets.of_boundary(mesh).whole(applied.facets)
        cells, values = shape_integrals(mesh, pieces, degree)
    else:
        cells, values = _at_corners(mesh, applied, degree)
        factors = factors if applied.has_area else np.ones_like(factors)
    return CellValues(cells, values * factors[cells, None, None])


def _at_corners(mesh: Mesh, applied: AppliedLoad, degree: int) -> CellValues:
    """The areas of single nodes, or of those of voxels, each in one of its cells."""
    cells = np.flatnonzero(mesh.cells_at(applied.nodes))
    nodes, firsts = np.unique(mesh.cells[cells], return_index=True)
    values = np.zeros(
        (len(cells), len(corner_weights(mesh.shape.name, degree)), 1 + mesh.dimension)
    )
    places = np.divmod(firsts, mesh.cells.shape[1])
    if applied.areas is None:
        values[*places, 0] = applied.nodes[nodes]
    else:
        values[*places] = applied.areas[nodes]
    return CellValues(cells, values)


def pressure_normals(mesh: Mesh, load: Load) -> np.ndarray:
    """The normal on the loaded side of each cell, times the fraction that the load presses on."""
    assert load.where
    weights, normals, is_on_edges = spread_on_shell(mesh, load.where, "load")
    if normals is None or is_on_edges:
        return np.zeros((len(mesh.cells), 3))
    pieces = Selection(mesh, load.where, "load").patch()
    fractions = Facets.of_cells(mesh).fractions(pieces) if pieces else weights.any(axis=1)
    return np.asarray(normals.mean(axis=1) * fractions[:, None])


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
    pieces = selection.patch()
    if not cells.any():
        edges = shape_integrals(mesh, pieces or Facets.of_sides(mesh).whole(sides.ravel()), 2)
        values = np.zeros((*weights.shape, 4))
        values[edges.cells] = edges.values * (np.abs(edges.values[..., :1]) > 1e-6 * mesh.slack)
        normals = values[..., 1:] / np.where(values[..., :1], values[..., :1], 1)
        return ShellArea(values[..., 0], normals, is_on_edges=True)
    across = np.cross(slopes[0] @ corners, slopes[1] @ corners)
    sizes = np.linalg.norm(across, axis=2)
    if pieces:
        cut = shape_integrals(mesh, pieces, 2)
        weights[cut.cells] = cut.values[..., 0]
    else:
        integrals = [0, 0, 0, *[1 / 6] * 3] if mesh.shape.is_simplex else _SIMPSON
        weights = sizes * integrals * cells[:, None]
    signs = _outer_signs(mesh, cells, across.mean(axis=1))
    return ShellArea(weights, across / sizes[..., None] * signs[:, None, None])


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
