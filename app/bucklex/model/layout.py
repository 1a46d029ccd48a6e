"""The case laid out on its mesh: supports, loads, regions and probes. Rank 0 only."""

import hashlib
import logging
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bucklex.case.schema import Case, Load, missing_table
from bucklex.case.where import AXES
from bucklex.errors import InputError
from bucklex.model.mesh import Mesh
from bucklex.model.rigid import require_held
from bucklex.model.selection import Selection

log = logging.getLogger(__name__)


class PlacedSupport(NamedTuple):
    nodes: np.ndarray
    directions: np.ndarray


class PlacedLoad(NamedTuple):
    """It acts on boundary facets or on single nodes; `nodes` has the nodes of either."""

    facets: np.ndarray
    nodes: np.ndarray


@dataclass
class Layout:
    mesh: Mesh
    supports: list[PlacedSupport]
    loads: list[PlacedLoad]
    probes: dict[str, np.ndarray]
    young: np.ndarray
    solid: np.ndarray
    void: np.ndarray

    @property
    def fixed(self) -> np.ndarray:
        """Whether each node is held in each direction."""
        return np.logical_or.reduce([np.outer(*support) for support in self.supports])

    @property
    def fingerprint(self) -> str:
        """It changes with the mesh, or with what the groups of its file select."""
        masks = [self.fixed, self.solid, self.void, *(load.nodes for load in self.loads)]
        parts = [*(mask.tobytes() for mask in masks), self.young.astype("<f8").tobytes()]
        return hashlib.sha256(b"".join([self.mesh.fingerprint.encode(), *parts])).hexdigest()

    @property
    def anchored_cells(self) -> np.ndarray:
        """The cells that touch a support or a load."""
        nodes = [part.nodes for parts in (self.supports, self.loads) for part in parts]
        return np.logical_or.reduce(nodes)[self.mesh.cells].any(axis=1)


def lay_out(case: Case, mesh: Mesh) -> Layout:
    if missing := missing_table(case):
        raise InputError(f"{missing}.")
    if mesh.dimension == 3 and (case.material.thickness or case.material.plane):
        key = "thickness" if case.material.thickness else "plane"
        raise InputError(f"material.{key}: applies to 2D meshes only. Remove it.")
    probes = {
        probe.name: Selection(mesh, probe.where, f"probe[{number}]").nodes()
        for number, probe in enumerate(case.probe, start=1)
    }
    loads = [_place_load(mesh, load, f"load[{n}]") for n, load in enumerate(case.load, start=1)]
    layout = Layout(mesh, _place_supports(case, mesh), loads, probes, *_paint_regions(case, mesh))
    require_held(mesh, layout.fixed)
    _check_loads_act(case, layout)
    return layout


def _place_supports(case: Case, mesh: Mesh) -> list[PlacedSupport]:
    axes = AXES[: mesh.dimension]
    supports = []
    for number, support in enumerate(case.support, start=1):
        if not set(support.fix or ()) <= set(axes):
            raise InputError(f"support[{number}].fix: a 2D mesh has no z. Remove it.")
        nodes = Selection(mesh, support.where, f"support[{number}]").nodes()
        supports.append(PlacedSupport(nodes, np.isin(axes, support.fix or axes)))
    return supports


def _place_load(mesh: Mesh, load: Load, key: str) -> PlacedLoad:
    vector = load.force or load.traction
    if vector and len(vector) != mesh.dimension:
        raise InputError(
            f"{key}.{'force' if load.force else 'traction'}: needs {mesh.dimension} components on "
            f"this mesh, not {len(vector)}. If a comma stands for a decimal point, write a point."
        )
    facets, nodes = Selection(mesh, load.where, key).load_area()
    if nodes.any() and not load.force:
        raise InputError(f"{key}: single nodes have no area. Give a force, or select facets.")
    nodes[mesh.boundary.nodes[facets]] = True
    return PlacedLoad(facets, nodes)


def _paint_regions(case: Case, mesh: Mesh) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Young's modulus, kept solid and kept void. Where regions overlap, the later one holds."""
    young = np.full(len(mesh.cells), case.material.young)
    solid, void = np.zeros((2, len(mesh.cells)), dtype=bool)
    for number, region in enumerate(case.region, start=1):
        cells = Selection(mesh, region.where, f"region[{number}]").cells()
        if region.young:
            young[cells] = region.young
        if region.keep:
            solid[cells], void[cells] = region.keep == "solid", region.keep == "void"
    if void.all():
        raise InputError("region: every cell is kept void. Make the region smaller.")
    if case.optimize and (solid | void).all():
        raise InputError("region: every cell is kept, so nothing can be designed. Free some.")
    return young, solid, void


def _check_loads_act(case: Case, layout: Layout) -> None:
    sizes = [load.force or load.traction or (load.pressure or 0,) for load in case.load]
    if not any(any(size) for size in sizes):
        raise InputError("load: every load is zero, so there is no load. Give one a value.")
    mesh, fixed = layout.mesh, layout.fixed
    in_material = np.zeros(len(mesh.points), dtype=bool)
    in_material[mesh.cells[~layout.void]] = True
    some_load_acts = False
    for number, (placed, size) in enumerate(zip(layout.loads, sizes, strict=True), start=1):
        pushes = np.not_equal(size, 0)
        if (~fixed[placed.nodes] & pushes).any():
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
