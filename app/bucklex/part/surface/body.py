"""The body that a density stands for, as a rough mesh of simplices, with nothing loose."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from bucklex.case.schema import Case
from bucklex.errors import InputError
from bucklex.mesh.geometry.arrays import mask_of
from bucklex.mesh.locate import containing_cells, domain_test
from bucklex.mesh.mesh import any_of
from bucklex.mesh.refinement import DerivedMesh
from bucklex.model.conditions.apply import apply_conditions
from bucklex.model.conditions.bolts import Joint
from bucklex.model.layout import Layout
from bucklex.part.surface.cut import cut
from bucklex.part.surface.field import ImplicitSurface
from bucklex.part.surface.passive import PassiveRegions

_BRIDGING_ROUNDS = 6
_LONGEST_EDGE = 1.35  # Of the tetrahedra that are cut for voxels, over that of a box's.
_LARGE_PIECE = 0.05  # Of the volume. Such a piece is joined to the body, and a smaller is dropped.
_TRACE = 0.25  # A member that is this grey still grows when the design is dilated.


class Body(NamedTuple):
    """The cut cells that hold the material, and the surface that they were cut along."""

    derived: DerivedMesh  # From the domain's mesh, with its selections.
    free: np.ndarray  # The boundary facets that are the design's, not the domain's or a region's.
    surface: ImplicitSurface
    volume: float  # The one that it is to have.
    notes: list[str]
    domain: Layout  # The design's, or the fitted one that its voxels stand for.


class Resolution(NamedTuple):
    times: int  # How much finer than the design's cells the body's are.
    clearance: float  # The shortest edge that the cut leaves, as a fraction of one.
    follows_field: bool = False  # Between the nodes too. That keeps a coarse cut smooth.
    is_rounded: bool = False


def build_body(
    case: Case, layout: Layout, density: np.ndarray, volume: float | None, resolution: Resolution
) -> Body:
    """Builds the body. With no `volume` to reach, it is the design less its loose islands."""
    is_optimized, like, volume_of_voxels = volume is not None, None, 0.0
    regions = layout.conditions.region
    surface_of = partial(ImplicitSurface, is_rounded=resolution.is_rounded)
    if source := (mesh := layout.mesh).source:
        # Fitted to the voxels' values, the surface is smoother than it would be on tetrahedra.
        filled = np.where(anchors_of(layout, density)[1], 1.0, density) if is_optimized else density
        nowhere, passive = np.zeros(len(mesh.points), dtype=bool), PassiveRegions(regions, mesh)
        like = surface_of(mesh, filled, passive, nowhere, resolution.times)
        if volume:  # The fitted cells that it reaches depend on its level.
            like.shift_to(volume, (mesh.volumes / mesh.volumes.max())[like.background.parents])
        times = math.ceil(resolution.times * source.edge / mesh.edge / _LONGEST_EDGE)
        resolution = resolution._replace(times=times, follows_field=True)
        volume_of_voxels = float(mesh.volumes @ density)
        layout, density = _on_fitted_cells(layout, density)
    mesh, notes = layout.mesh, list[str]()
    anchors = np.zeros(len(mesh.points), dtype=bool)
    if is_optimized:
        anchors, anchored = anchors_of(layout, density)
        if (size := case.optimize and case.optimize[-1].min_size) and not mesh.is_shell:
            anchored |= _under_loads(layout, size)
        density = np.where(anchored, 1.0, density)
    if density.max() < 0.01:
        raise InputError("the design has no material to make a part of. Look at design.png.")
    passive = PassiveRegions(regions, mesh)
    # A region as stated may hold more or less than its cells. Only a volume limit has to mind.
    counted = np.ones(len(density), dtype=bool) if volume or like else ~mesh.grown(passive.cells)
    target = volume or volume_of_voxels or float(layout.volumes @ (density * counted))
    thickness = layout.volumes / mesh.volumes  # It is 1 unless this is a shell.

    needed = anchors
    for attempt in range(_BRIDGING_ROUNDS + 1):
        surface = surface_of(mesh, density, passive, needed, resolution.times, like)
        surface.shift_to(target, (thickness * counted)[surface.background.parents])
        inside, origins, on_surface = _inside(surface, resolution)
        pieces = inside.mesh.pieces()
        # A piece that the struts have not joined by now goes, unless the part needs it.
        large = _LARGE_PIECE if attempt < _BRIDGING_ROUNDS else 1
        wanted = _wanted(case, layout, inside, pieces, anchors if is_optimized else None, large)
        if not is_optimized or attempt == _BRIDGING_ROUNDS:
            break
        ends = [inside.parents[pieces == piece] for piece in wanted]
        if not inside.nodes_within(grounded := layout.grounded.any(axis=1)).any():
            ends.append(np.flatnonzero(mesh.cells_at(grounded)))
        bridges = _bridges(layout, density, ends)
        if not bridges.any():
            break
        density = np.where(mesh.grown(bridges) & ~layout.void, 1.0, density)
        needed = needed | mesh.nodes_of(bridges)
        notes = ["pieces that were apart, or off the supports, are joined by struts"]

    kept = np.isin(pieces, wanted)
    if loose := float(inside.mesh.volumes[~kept].sum()):
        count, fraction = pieces.max() + 1 - len(wanted), loose / inside.mesh.volumes.sum()
        notes.append(f"loose islands are left out: {count}, with {fraction:.2%} of the volume")
        if is_optimized and fraction > 0.005:  # The others get their material.
            stays = ~mask_of(origins[~kept], len(surface.signs))
            surface.shift_to(target, stays * thickness[surface.background.parents])
            cells = mask_of(origins[kept], len(surface.signs))
            inside, origins, on_surface = _inside(surface, resolution)
            pieces = inside.mesh.pieces()
            kept = np.isin(pieces, pieces[cells[origins]])
    on_surface = on_surface[np.unique(inside.mesh.cells[kept])]
    inside = inside.only(kept).inherit_from(mesh)
    free = on_surface[inside.mesh.boundary.nodes].all(axis=1)
    uncounted = float(inside.mesh.volumes @ ~counted[inside.parents])
    return Body(inside, free, surface, volume or target - loose + uncounted, notes, layout)


def dilated(layout: Layout, density: np.ndarray, fraction: float) -> np.ndarray:
    """Every member, widened by one length until the design has that volume fraction."""
    mesh, volumes = layout.mesh, layout.volumes
    gaps = KDTree(mesh.midpoints[density >= _TRACE * density.max()]).query(mesh.midpoints)[0]
    low, high, wider = 0.0, gaps.max() + mesh.edge, density
    for _ in range(30):
        reach = (low + high) / 2
        wider = np.maximum(density, ((reach - gaps) / mesh.edge).clip(0, 1)) * ~layout.void
        low, high = (reach, high) if volumes @ wider < fraction * volumes.sum() else (low, reach)
    return wider


def anchors_of(layout: Layout, density: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The nodes and cells that the part needs, to be loaded and held as its model is."""
    mesh, nodes = layout.mesh, layout.loaded_nodes | layout.watched_nodes
    for table, spring in zip(layout.conditions.spring, layout.springs, strict=True):
        if table.stiffness and not isinstance(table, Joint):  # That has its collar.
            nodes = nodes | spring.nodes
    for support in layout.supports:  # A single point is easily smoothed away.
        has_company = mesh.nodes_of(support.nodes[mesh.cells].sum(axis=1) > 1)
        nodes = nodes | (support.nodes & ~has_company & mesh.nodes_of(density > 0.2))
    cells = layout.loaded_cells | mesh.cells_at(nodes & ~layout.loaded_nodes)
    if mesh.source:  # Its nodes lie up to a cell from their face, and a kept region may be thinner.
        cells &= mesh.cells_at(nodes & ~mesh.nodes_of(layout.solid)) | layout.solid
    return nodes, cells & ~layout.void


def _under_loads(layout: Layout, depth: float) -> np.ndarray:
    """The cells down to that depth behind the loaded facets, where a lip would be too thin."""
    mesh = layout.mesh
    facets = np.flatnonzero(any_of((x.facets for x in layout.loads), len(mesh.boundary.cells)))
    centres = mesh.points[mesh.boundary.nodes[facets]].mean(axis=1)
    depths = np.arange(mesh.edge / 4, depth, mesh.edge / 2)[:, None, None]
    points = (centres - depths * mesh.outward_normals(facets)).reshape(-1, mesh.dimension)
    cells = containing_cells(mesh, points[domain_test(mesh)(points)])
    return np.asarray(mask_of(cells, len(mesh.cells)) & ~layout.void)


def _on_fitted_cells(layout: Layout, density: np.ndarray) -> tuple[Layout, np.ndarray]:
    """Takes a design from voxels to the fitted mesh that they stand for, whose faces trim it.

    Its cells may be the larger, so each takes the highest density that it finds.
    """
    voxels, source = layout.mesh, layout.mesh.source
    assert source
    fitted = apply_conditions(layout.conditions, source, layout.filling)
    at_midpoints = voxels.cells_nearest(source.midpoints)
    fitted.solid |= layout.solid[at_midpoints] & ~fitted.void
    at_corners = density[voxels.cells_nearest(source.points)][source.cells]
    return fitted, np.maximum(density[at_midpoints], at_corners.max(axis=1))


def _inside(
    surface: ImplicitSurface, resolution: Resolution
) -> tuple[DerivedMesh, np.ndarray, np.ndarray]:
    """The material, the background's simplex that each cell is from, and the nodes of the cut."""
    clearance, field = resolution.clearance, surface if resolution.follows_field else None
    pieces, origins, sides = cut(surface.background, surface.nodal_values(), clearance, field)
    signs = surface.signs[origins]
    inside = np.where(signs, signs > 0, (sides[pieces.mesh.cells] > 0).any(axis=1))
    if not inside.any():
        raise InputError("the design is too faint to make a part of. Look at design.png.")
    return pieces.only(inside), origins[inside], sides[np.unique(pieces.mesh.cells[inside])] == 0


def _wanted(
    case: Case,
    layout: Layout,
    inside: DerivedMesh,
    pieces: np.ndarray,
    anchors: np.ndarray | None,
    large: float,
) -> list[int]:
    """The pieces that belong to the part, the largest first."""
    volumes = np.bincount(pieces, inside.mesh.volumes)

    def at(nodes: np.ndarray) -> np.ndarray:
        return mask_of(pieces[inside.mesh.cells_at(inside.nodes_within(nodes))], len(volumes))

    held = at(layout.grounded.any(axis=1))
    if case.periodic or (anchors is None and not held.any()):
        wanted = np.ones_like(held)
    elif anchors is None:
        wanted = held
    else:
        in_kept = np.bincount(pieces, inside.mesh.volumes * layout.solid[inside.parents])
        wanted = at(anchors) | (in_kept > 0.3 * volumes) | (volumes > large * volumes.sum())
        wanted[np.argmax(volumes * held if held.any() else volumes)] = True
    return [int(piece) for piece in np.argsort(-volumes, kind="stable") if wanted[piece]]


def _bridges(layout: Layout, density: np.ndarray, pieces: list[np.ndarray]) -> np.ndarray:
    """The cells on the paths from the first piece to the others, where they add least material."""
    mesh, bridges = layout.mesh, np.zeros(len(density), dtype=bool)
    if len(pieces) == 1:
        return bridges
    pairs = mesh.neighbours()
    pairs = pairs[~layout.void[pairs].any(axis=1)]
    lengths = np.linalg.norm(np.subtract(*mesh.midpoints[pairs.T]), axis=1)
    costs = lengths * (1.01 - density[pairs].mean(axis=1))
    graph = coo_array((costs, pairs.T), shape=(len(density),) * 2).tocsr()
    distances, before, _ = dijkstra(
        graph, False, np.unique(pieces[0]), return_predecessors=True, min_only=True
    )
    for cells in pieces[1:]:
        cell = cells[distances[cells].argmin()]
        while cell >= 0 and np.isfinite(distances[cell]):
            bridges[cell], cell = True, before[cell]
    return bridges
