"""Lays a case out on its mesh, and refuses what cannot work there. Rank 0 only."""

import logging
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from bucklex.case.combinations import (
    has_preload,
    mirror_planes,
    missing_table,
    moves_supports,
)
from bucklex.case.schema import Case
from bucklex.case.tables.conditions import DIRECTIONS, Load, Region, Spring
from bucklex.case.tables.where import Where
from bucklex.errors import InputError
from bucklex.mesh.mesh import Mesh
from bucklex.mesh.selection.where import Selection
from bucklex.model.conditions.dimension import require_dimension
from bucklex.model.conditions.links import require_held_with_links, warn_of_idle_ties
from bucklex.model.conditions.periodicity import pair_nodes
from bucklex.model.conditions.shell_loads import place_on_shell
from bucklex.model.conditions.spreading import Patch, corner_areas, spread
from bucklex.model.conditions.stated import Conditions
from bucklex.model.conditions.supports import place_support
from bucklex.model.layout import (
    AppliedLoad,
    AppliedRigid,
    AppliedSupport,
    Filling,
    Layout,
    Restraints,
)
from bucklex.model.sections import Sections
from bucklex.runtime.doubts import doubt

log = logging.getLogger(__name__)

_MOST_ON_FACES = 0.5  # Of the material that there is to design with.


def lay_out(case: Case, mesh: Mesh, filling: Filling | None = None) -> Layout:
    if missing := missing_table(case):
        raise InputError(f"{missing}.")
    require_dimension(case, mesh)
    layout = apply_conditions(Conditions.of(case), mesh, filling or Filling(case.material))
    if layout.void.all():
        raise InputError("region: every cell is kept void. Make the region smaller.")
    if case.optimize and (layout.solid | layout.void).all():
        raise InputError("region: every cell is kept, so nothing can be designed. Free some.")
    if case.periodic:
        pair_nodes(mesh.points)
        if mesh.has_ties:
            raise InputError(
                "a [periodic] unit cell takes no deck with ties. Mesh it in one piece."
            )
    else:
        warn_of_idle_ties(mesh)
        require_held_with_links(layout)
        _check_floating(case, layout)
        _check_loads_act(case, layout)
        _check_moved_supports(case, layout)
    if case.optimize and case.design.keep_faces:
        layout.solid |= _cells_on_faces(case, layout)
    return layout


def apply_conditions(conditions: Conditions | Case, mesh: Mesh, filling: Filling) -> Layout:
    """Finds what each condition selects, with no check of the whole."""
    if isinstance(conditions, Case):
        conditions = Conditions.of(conditions)
    probes = {
        probe.name: Selection(mesh, probe.where, key).nodes()
        for key, probe in _keyed("probe", conditions.probe)
    }
    loads = [_apply_load(mesh, load, key) for key, load in _keyed("load", conditions.load)]
    body_load_cells = [
        Selection(mesh, load.where, key).cells()
        for key, load in _keyed("load", conditions.load)
        if load.where and not load.is_on_surface
    ]
    supports = supports_on(conditions, mesh).parts
    springs = [
        _apply_spring(mesh, table, key) for key, table in _keyed("spring", conditions.spring)
    ]
    solid, void = _kept_cells(conditions.region, mesh, filling)
    layout = Layout(
        mesh,
        _sections(conditions.region, mesh, filling),
        conditions,
        supports,
        springs,
        loads,
        tuple(_place_rigid_bodies(conditions, mesh)),
        probes,
        solid,
        void,
        body_load_cells,
        filling.cell,
        filling.density,
    )
    return layout.set_afloat() if conditions.inertia_relief else layout


def supports_on(stated: Conditions | Case, mesh: Mesh) -> Restraints:
    keyed = _keyed("support", stated.support)
    return Restraints(mesh, [place_support(mesh, support, key) for key, support in keyed])


def solid_mass(case: Case, mesh: Mesh) -> float:
    """The mass of the whole domain, with its mirror images."""
    masses = _sections(case.region, mesh, Filling(case.material)).masses(mesh.volumes)
    return float(masses.sum() * 2 ** mirror_planes(case))


def _keyed[T](name: str, tables: Iterable[T]) -> Iterator[tuple[str, T]]:
    """Each table with the key that names it in messages."""
    return ((f"{name}[{number}]", table) for number, table in enumerate(tables, start=1))


def _cells_on_faces(case: Case, layout: Layout) -> np.ndarray:
    """A layer on the loaded and the supported faces, as far as it leaves enough to design."""
    mesh, facets = layout.mesh, layout.mesh.boundary.nodes
    supported = np.zeros(len(mesh.points), dtype=bool)
    for nodes, directions, sliding, mirror in layout.supports:
        # A flat face on rollers may be a mirror plane, which is no face of the part.
        spans = np.ptp(mesh.points[nodes][:, directions[: mesh.dimension]], axis=0)
        if sliding or not (
            mirror is not None or (len(spans) == 1 and spans[0] <= 1e-6 * mesh.extent.max())
        ):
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


def _apply_spring(mesh: Mesh, spring: Spring, key: str) -> AppliedSupport:
    area = selected_area(mesh, spring.where, key)
    if spring.foundation and not area.has_area:
        raise InputError(f"{key}: single nodes have no area. Give a stiffness.")
    return AppliedSupport(area.nodes, np.greater(spring.stiffness or spring.foundation or (), 0))


def _place_rigid_bodies(conditions: Conditions, mesh: Mesh) -> Iterator[AppliedRigid]:
    for key, body in _keyed("rigid", conditions.rigid):
        if (nodes := Selection(mesh, body.where, key).nodes()).any():
            point = np.array(body.at) if body.at else mesh.points[nodes].mean(axis=0)
            yield AppliedRigid(nodes, np.isin(DIRECTIONS, body.fix or ()), point)


def _apply_load(mesh: Mesh, load: Load, key: str) -> AppliedLoad:
    if not (load.is_on_surface and load.where):
        return AppliedLoad(
            np.zeros(len(mesh.boundary.cells), bool), np.zeros(len(mesh.points), bool)
        )
    if mesh.is_shell:
        return place_on_shell(mesh, load, key)
    area = selected_area(mesh, load.where, key)
    if not (area.has_area or load.force or load.moment):
        raise InputError(f"{key}: single nodes have no area. Give a force, or select facets.")
    return area


def selected_area(mesh: Mesh, where: Where, key: str) -> AppliedLoad:
    facets, nodes = (selection := Selection(mesh, where, key)).load_area()
    nodes[mesh.boundary.nodes[facets]] = True
    if (shares := selection.shares()) is not None:
        return AppliedLoad(np.zeros_like(facets), selection.nodes(), shares=shares)
    return AppliedLoad(facets, nodes, selection.nodal_areas())


def _kept_cells(
    regions: Iterable[Region], mesh: Mesh, filling: Filling
) -> tuple[np.ndarray, np.ndarray]:
    """The passive solid and the passive void. Where regions overlap, the later one holds."""
    solid, void = np.zeros((2, len(mesh.cells)), dtype=bool)
    if filling.density is not None:
        void = filling.density == 0
    for key, region in _keyed("region", regions):
        cells = Selection(mesh, region.cells, key).cells()
        if region.keep:
            solid[cells], void[cells] = region.keep == "solid", region.keep == "void"
    return solid, void


def _sections(regions: Sequence[Region], mesh: Mesh, filling: Filling) -> Sections:
    """A shell's mesh keeps its thickness, so that the meshes made from it inherit that."""
    material, count = filling.material, len(mesh.cells)
    young = np.full(count, material.modulus) if filling.young is None else filling.young.copy()
    for key, region in _keyed("region", regions):
        if region.young:
            young[Selection(mesh, region.cells, key).cells()] = region.young
    if not mesh.is_shell:
        return Sections.of(material, young, np.full(count, material.depth))
    if mesh.thickness is None:
        mesh.thickness = _shell_thickness(regions, mesh, material.thickness)
    return Sections.of(material.model_copy(update={"thickness": None}), young, mesh.thickness)


def _shell_thickness(regions: Iterable[Region], mesh: Mesh, stated: float | None) -> np.ndarray:
    """The material's thickness, or else that of the deck's sections. A region's overrides both."""
    thickness = np.full(len(mesh.cells), stated or 0.0)
    for group in mesh.groups:
        if group.thickness and not stated:
            thickness[group.cells] = group.thickness
    for key, region in _keyed("region", regions):
        if region.thickness:
            thickness[Selection(mesh, region.cells, key).cells()] = region.thickness
    if missing := np.sum(thickness == 0):
        raise InputError(f"material.thickness: {missing} of the shell's cells have none. Give one.")
    return thickness


def _check_floating(case: Case, layout: Layout) -> None:
    if case.statics.inertia_relief and not layout.floating:
        log.warning("The supports hold every rigid motion, so statics.inertia_relief does nothing.")
    is_preloaded = has_preload(case) and case.buckling.modes
    for twin in layout.antisymmetric_variants() if is_preloaded else ():
        if twin.floating and twin.floating.turns:
            raise InputError(
                "support.symmetry: the whole body is free to turn, and has no buckling under a "
                "preload. Add a [[support]] that holds it."
            )


def _check_spread(mesh: Mesh, load: Load, placed: AppliedLoad, key: str) -> None:
    """On the nodes of linear cells, which is near enough."""
    assert load.where
    if source := mesh.source:
        mesh, placed = source, selected_area(source, load.where, key)
    areas = (
        placed.areas
        if placed.areas is not None
        else corner_areas(mesh, placed.facets, placed.nodes)
    )
    forces, rest = spread(
        load, Patch(mesh.points[placed.nodes], areas[placed.nodes, 0], areas[placed.nodes, 1:])
    )
    size = np.linalg.norm(load.size) * (mesh.extent.max() if load.at else 1)
    if load.bearing and np.linalg.norm(rest) > 0.3 * size:
        raise InputError(
            f"{key}.bearing: no pressure on this face gives that force. Select the bore, and give "
            "any part along its axis as a force."
        )
    if not (load.bearing or mesh.is_shell) and np.linalg.norm(rest) > 1e-6 * size:
        raise InputError(
            f"{key}: a point or a straight line cannot take its moment. Select a face."
        )
    if load.pressure is not None and any(load.size) and not forces.any():
        log.warning("%s lies wholly above its fluid's surface, so it has no effect.", key)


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
    sizes = [load.size for load in case.load]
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
        if not (load := case.load[number - 1]).is_even:  # It may push in any direction.
            pushes = pushes.any()
            _check_spread(mesh, load, placed, f"load[{number}]")
        else:
            is_free = is_free[:, : mesh.dimension]
        if (is_free & pushes).any():
            some_load_acts = True
        elif pushes.any():
            log.warning("load[%d] acts on fixed nodes only, so it has no effect.", number)
        if not in_material[placed.nodes].all():
            doubt(
                "load[%d] acts on a kept void, which will dominate the compliance. "
                "Move the load or the region.",
                number,
            )
    if case.optimize and not some_load_acts:
        raise InputError("load: every load acts on fixed nodes only. Move it off the supports.")
