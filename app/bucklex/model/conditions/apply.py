"""Applies the conditions to a mesh, and gives each cell its section. Rank 0 only."""

import logging
from collections.abc import Iterable, Iterator

import numpy as np

from bucklex.case.combinations import mirror_planes
from bucklex.case.schema import Case
from bucklex.case.tables.conditions import DIRECTIONS, Region
from bucklex.mesh.mesh import Mesh, any_of
from bucklex.mesh.selection.where import Selection
from bucklex.model.conditions.bodies import shares_of
from bucklex.model.conditions.bolts import conditions_of
from bucklex.model.conditions.checks import check_layout, require_dimension
from bucklex.model.conditions.loads import apply_load, apply_spring
from bucklex.model.conditions.regions import sections_of_case, sections_on
from bucklex.model.conditions.supports import supports_on
from bucklex.model.layout import AppliedRigid, Conditions, Filling, Layout, keyed

log = logging.getLogger(__name__)

_MOST_ON_FACES = 0.5  # Of the material that there is to design with.


def lay_out(case: Case, mesh: Mesh, filling: Filling | None = None) -> Layout:
    """Applies a case to its mesh, and refuses what cannot work there."""
    require_dimension(case, mesh)
    layout = apply_conditions(conditions_of(case, mesh), mesh, filling or Filling(case.material))
    if mesh.grid and any(stage.widen for stage in case.optimize):
        only_cut = layout.void & layout.loaded_cells & _reaches_out_of_void(case, mesh)
        layout.void, layout.solid = layout.void & ~only_cut, layout.solid | only_cut
    check_layout(case, layout)
    if case.optimize and case.design.keep_faces:
        layout.solid |= _cells_on_faces(case, layout)
    return layout


def apply_conditions(conditions: Conditions, mesh: Mesh, filling: Filling) -> Layout:
    """Finds what each condition selects, with no check of the whole."""
    probes = {
        probe.name: Selection(mesh, probe.where, key).nodes()
        for key, probe in keyed("probe", conditions.probe)
    }
    loads = [apply_load(mesh, load, key) for key, load in keyed("load", conditions.load)]
    supports = supports_on(conditions, mesh).parts
    springs = [apply_spring(mesh, table, key) for key, table in keyed("spring", conditions.spring)]
    solid, void = _kept_cells(conditions.region, mesh, filling)
    sections = sections_on(mesh, conditions, filling)
    layout = Layout(
        mesh,
        sections,
        conditions,
        supports,
        springs,
        loads,
        tuple(_rigid_bodies(conditions, mesh)),
        probes,
        solid,
        void,
        filling.cell,
        filling.density,
        shares=shares_of(mesh, sections, conditions, filling),
    )
    if any(support.only for support in conditions.support):
        layout.buckling_supports = supports_on(conditions, mesh, "buckling").parts
    return layout.set_afloat() if conditions.inertia_relief else layout


def mass_by_fraction(case: Case, mesh: Mesh) -> tuple[float, float] | None:
    """The slope and the offset of the mass, mirror images included, against the volume fraction.

    It is None if the cells that are designed differ in their mass per volume.
    """
    sections, volumes = sections_of_case(case, mesh), mesh.material_volumes
    conditions = conditions_of(case, mesh)
    solid, void = _kept_cells(conditions.region, mesh, Filling(case.material))
    densities = sections.by_cell(lambda material: material.density or 1)
    densities = densities * (1 if mesh.is_shell else sections.thickness)
    usual, *others = np.unique(densities[~(solid | void)]).tolist() or [1.0]
    if others:
        return None
    images, extra = 2 ** mirror_planes(case), (densities - usual)[solid] @ volumes[solid]
    shares = shares_of(mesh, sections, conditions, Filling(case.material))
    if shares is not None:  # A voxel that holds some of a kept material is taken to stay.
        extra += (densities * (shares[:, 1] - 1))[~void] @ volumes[~void]
    return images * usual * float(volumes.sum()), images * float(extra)


def _reaches_out_of_void(case: Case, mesh: Mesh) -> np.ndarray:
    """The cells with a node in no void region. Chosen cells need not end where a region does."""
    regions = [region for region in case.region if region.keep == "void"]
    inside = (Selection(mesh, region.cells, "region").nodes() for region in regions)
    return mesh.cells_at(~any_of(inside, len(mesh.points)))


def _cells_on_faces(case: Case, layout: Layout) -> np.ndarray:
    """A layer on the loaded and the supported faces, as far as it leaves enough to design."""
    mesh, facets = layout.mesh, layout.mesh.boundary.nodes
    supported = np.zeros(len(mesh.points), dtype=bool)
    for nodes, directions, sliding, mirror in layout.supports:
        # A flat face on rollers may be a mirror plane, which is no face of the part.
        spans = np.ptp(mesh.points[nodes][:, directions[: mesh.dimension]], axis=0)
        is_flat = len(spans) == 1 and spans[0] <= mesh.slack
        if sliding or not (mirror is not None or is_flat):
            # On voxels, a curved face runs through the cells.
            supported[nodes if mesh.source else facets[nodes[facets].all(axis=1)]] = True
    designable = ~(layout.solid | layout.void)
    allowed = min(stage.max_volume or 1 for stage in case.optimize) * mesh.volumes.sum()
    spare = min(allowed - mesh.volumes[layout.solid].sum(), mesh.volumes[designable].sum())
    bare = ~mesh.nodes_of(layout.solid)  # A layer would spoil the shape of a kept region.
    loaded, supported = layout.loaded_nodes & bare, supported & bare
    layers = {"supported": mesh.cells_at(loaded | supported), "loaded": mesh.cells_at(loaded)}
    if case.design.keep_faces == "loaded":
        layers = {"loaded": layout.loaded_cells}
    for name, layer in layers.items():
        cells = layer & designable
        if mesh.volumes[cells].sum() <= _MOST_ON_FACES * spare:
            return np.asarray(cells)
        log.info("The %s faces are not kept solid, as that would take too much material.", name)
    return np.asarray(np.zeros_like(designable))


def _rigid_bodies(conditions: Conditions, mesh: Mesh) -> Iterator[AppliedRigid]:
    for key, body in keyed("rigid", conditions.rigid):
        if (nodes := Selection(mesh, body.where, key).nodes()).any():
            point = np.array(body.at) if body.at else mesh.points[nodes].mean(axis=0)
            yield AppliedRigid(nodes, np.isin(DIRECTIONS, body.fix or ()), point)


def _kept_cells(
    regions: Iterable[Region], mesh: Mesh, filling: Filling
) -> tuple[np.ndarray, np.ndarray]:
    """The passive solid and the passive void. Where regions overlap, the later one holds."""
    solid, void = np.zeros((2, len(mesh.cells)), dtype=bool)
    if filling.density is not None:
        void = filling.density == 0
    for key, region in keyed("region", regions):
        cells = Selection(mesh, region.cells, key).cells()
        if region.keep:
            solid[cells], void[cells] = region.keep == "solid", region.keep == "void"
    return solid, void
