"""Lays a case out on its mesh, and refuses what cannot work there. Rank 0 only."""

import logging

import numpy as np

from bucklex.case.combinations import missing_table, moves_supports
from bucklex.case.placed import DIRECTIONS, Load
from bucklex.case.schema import Case
from bucklex.case.where import Where
from bucklex.errors import InputError
from bucklex.model.dimension import require_dimension
from bucklex.model.layout import Filling, Layout, PlacedLoad, PlacedSupport
from bucklex.model.mesh import GAUGES, Mesh
from bucklex.model.periodicity import pair_nodes
from bucklex.model.rigid import require_held
from bucklex.model.selection import Selection
from bucklex.model.shell_loads import place_on_shell

log = logging.getLogger(__name__)

_MOST_ON_FACES = 0.5  # Of the material that there is to design with.


def lay_out(case: Case, mesh: Mesh, filling: Filling | None = None) -> Layout:
    if missing := missing_table(case):
        raise InputError(f"{missing}.")
    require_dimension(case, mesh)
    layout = place(case, mesh, filling or Filling(case.material))
    if layout.void.all():
        raise InputError("region: every cell is kept void. Make the region smaller.")
    if case.optimize and (layout.solid | layout.void).all():
        raise InputError("region: every cell is kept, so nothing can be designed. Free some.")
    if case.periodic:
        pair_nodes(mesh.points)
    else:
        require_held(mesh, layout.grounded)
        _check_loads_act(case, layout)
        _check_moved_supports(case, layout)
    if case.optimize and case.design.keep_faces:
        layout.solid |= _cells_on_faces(case, layout)
    return layout


def place(case: Case, mesh: Mesh, filling: Filling) -> Layout:
    """With no check of the whole, for a mesh that has inherited a checked one's selections."""
    probes = {
        probe.name: Selection(mesh, probe.where, f"probe[{number}]").nodes()
        for number, probe in enumerate(case.probe, start=1)
    }
    loads = [_place_load(mesh, load, f"load[{n}]") for n, load in enumerate(case.load, start=1)]
    body_load_cells = [
        Selection(mesh, load.where, f"load[{number}]").cells()
        for number, load in enumerate(case.load, start=1)
        if load.where and not load.is_on_surface
    ]
    material, thickness = filling.material, None
    if mesh.is_shell:  # Its cells' volumes hold the gauge.
        material, thickness = material.model_copy(update={"thickness": None}), _gauges(case, mesh)
    filled = material, filling.cell, filling.density
    held = _place_supports(case, mesh), _place_springs(case, mesh)
    regions = _paint_regions(case, mesh, filling)
    return Layout(mesh, *filled, *held, loads, probes, *regions, body_load_cells, thickness)


def held_nodes(case: Case, mesh: Mesh) -> np.ndarray:
    """By a support: [node, direction]."""
    held = np.zeros(mesh.points.shape, dtype=bool)
    for nodes, directions in _place_supports(case, mesh):
        held[nodes] |= directions
    return held


def _cells_on_faces(case: Case, layout: Layout) -> np.ndarray:
    """A layer on the loaded and the supported faces, as far as it leaves enough to design."""
    mesh, facets = layout.mesh, layout.mesh.boundary.nodes
    supported = np.zeros(len(mesh.points), dtype=bool)
    for nodes, directions in layout.supports:
        # A flat face on rollers may be a mirror plane, which is no face of the part.
        spans = np.ptp(mesh.points[nodes][:, directions[: mesh.dimension]], axis=0)
        if len(spans) != 1 or spans[0] > 1e-6 * mesh.extent.max():
            # On voxels, a curved face runs through the cells.
            supported[nodes if mesh.source else facets[nodes[facets].all(axis=1)]] = True
    designable = ~(layout.solid | layout.void)
    allowed = min(stage.max_volume or 1 for stage in case.optimize) * mesh.volumes.sum()
    spare = min(allowed - mesh.volumes[layout.solid].sum(), mesh.volumes[designable].sum())
    loaded = layout.loaded_nodes
    for name, nodes in (("supported", loaded | supported), ("loaded", loaded)):
        cells = mesh.cells_at(nodes) & designable
        if mesh.volumes[cells].sum() <= _MOST_ON_FACES * spare:
            return np.asarray(cells)
        log.info("The %s faces are not kept solid, as that would take too much material.", name)
    return np.asarray(np.zeros_like(designable))


def _place_supports(case: Case, mesh: Mesh) -> list[PlacedSupport]:
    axes = DIRECTIONS[: mesh.components]
    supports = []
    for number, support in enumerate(case.support, start=1):
        nodes = Selection(mesh, support.where, f"support[{number}]").nodes()
        supports.append(PlacedSupport(nodes, np.isin(axes, support.fix or axes)))
    return supports


def _place_springs(case: Case, mesh: Mesh) -> list[PlacedSupport]:
    springs = []
    for number, spring in enumerate(case.spring, start=1):
        area = place_area(mesh, spring.where, f"spring[{number}]")
        if spring.foundation and not area.has_area:
            raise InputError(f"spring[{number}]: single nodes have no area. Give a stiffness.")
        springs.append(
            PlacedSupport(area.nodes, np.greater(spring.stiffness or spring.foundation or (), 0))
        )
    return springs


def _place_load(mesh: Mesh, load: Load, key: str) -> PlacedLoad:
    if not (load.is_on_surface and load.where):
        return PlacedLoad(
            np.zeros(len(mesh.boundary.cells), bool), np.zeros(len(mesh.points), bool)
        )
    if mesh.is_shell:
        return place_on_shell(mesh, load, key)
    area = place_area(mesh, load.where, key)
    if not (area.has_area or load.force):
        raise InputError(f"{key}: single nodes have no area. Give a force, or select facets.")
    return area


def place_area(mesh: Mesh, where: Where, key: str) -> PlacedLoad:
    facets, nodes = (selection := Selection(mesh, where, key)).load_area()
    nodes[mesh.boundary.nodes[facets]] = True
    return PlacedLoad(facets, nodes, selection.nodal_areas())


def _paint_regions(
    case: Case, mesh: Mesh, filling: Filling
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Young's modulus, passive solid and void. Where regions overlap, the later one holds."""
    young = np.full(len(mesh.cells), filling.material.modulus)
    solid, void = np.zeros((2, len(mesh.cells)), dtype=bool)
    if filling.young is not None and filling.density is not None:
        young, void = filling.young.copy(), filling.density == 0
    for number, region in enumerate(case.region, start=1):
        cells = Selection(mesh, region.where, f"region[{number}]").cells()
        if region.young:
            young[cells] = region.young
        if region.keep:
            solid[cells], void[cells] = region.keep == "solid", region.keep == "void"
    return young, solid, void


def _gauges(case: Case, mesh: Mesh) -> np.ndarray:
    """The deck's sections, unless the material has one. A region's own come last."""
    if GAUGES in mesh.selections:
        return mesh.selections[GAUGES]
    gauges = np.full(len(mesh.cells), case.material.thickness or 0.0)
    for group in mesh.groups * (not case.material.thickness):
        if group.thickness:
            gauges[group.cells] = group.thickness
    for number, region in enumerate(case.region, start=1):
        if region.thickness:
            gauges[Selection(mesh, region.where, f"region[{number}]").cells()] = region.thickness
    if not gauges.all():
        raise InputError(
            f"material.thickness: {np.sum(gauges == 0)} of the shell's cells have none. Give one."
        )
    mesh.selections[GAUGES] = gauges
    return gauges


def _check_moved_supports(case: Case, layout: Layout) -> None:
    """Displacements of one load case would add up where their supports overlap."""
    moved: dict[tuple[str | None, bool], np.ndarray] = {}
    for number, (support, placed) in enumerate(zip(case.support, layout.supports, strict=True), 1):
        if support.displacement:
            here = np.outer(placed.nodes, np.not_equal(support.displacement, 0))
            before = moved.setdefault((support.case, support.preload), np.zeros_like(here))
            if (before & here).any():
                raise InputError(
                    f"support[{number}].displacement: an earlier support moves some of these "
                    "nodes in the same direction. Select each node once."
                )
            before |= here


def _check_loads_act(case: Case, layout: Layout) -> None:
    sizes = [
        load.force or load.traction or load.moment or (load.pressure or 0,) for load in case.load
    ]
    others = (load.function or load.temperature or any(load.gravity or ()) for load in case.load)
    some_load_acts = any(others) or moves_supports(case)
    if not (some_load_acts or any(any(size) for size in sizes)):
        raise InputError("load: every load is zero, so there is no load. Give one a value.")
    mesh, fixed = layout.mesh, layout.fixed
    in_material = np.zeros(len(mesh.points), dtype=bool)
    in_material[mesh.cells[~layout.void]] = True
    for number, (placed, size) in enumerate(zip(layout.loads, sizes, strict=True), start=1):
        pushes = np.not_equal(size, 0)
        is_free = ~fixed[placed.nodes]
        if case.load[number - 1].moment:  # It moves the nodes across its axis, and turns them.
            pushes = pushes.any()
        else:
            is_free = is_free[:, : mesh.dimension]
        if (is_free & pushes).any():
            some_load_acts = True
        elif pushes.any():
            log.warning("load[%d] acts on fixed nodes only, so it has no effect.", number)
        if not in_material[placed.nodes].all():
            log.warning(
                "load[%d] acts on a kept void, which will dominate the compliance. "
                "Move the load or the region.",
                number,
            )
    if case.optimize and not some_load_acts:
        raise InputError("load: every load acts on fixed nodes only. Move it off the supports.")
