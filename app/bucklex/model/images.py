"""Which cells are images of each other under a stage's symmetries. Rank 0 only."""

import logging
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from bucklex.case.tables.stage import Stage
from bucklex.case.tables.where import AXES
from bucklex.errors import InputError
from bucklex.mesh.mesh import Mesh
from bucklex.model.conditions.loads import nodal_loads
from bucklex.model.layout import Layout

log = logging.getLogger(__name__)


def leading_grid_indices(numbers: np.ndarray, shape: Sequence[int], stage: Stage) -> np.ndarray:
    """The number of the first image of each of those points of a lattice in C order."""
    indices = list(np.unravel_index(numbers, shape))
    for axis, (name, count) in enumerate(zip(AXES, shape, strict=False)):
        if name in stage.mirrors:
            indices[axis] = np.minimum(indices[axis], count - 1 - indices[axis])
        if name == stage.extrude:
            indices[axis] = 0 * indices[axis]
    return np.ravel_multi_index(tuple(indices), shape)


def leading_cells(mesh: Mesh, stage: Stage) -> np.ndarray:
    """The first image of each cell."""
    if mesh.grid:
        return leading_grid_indices(np.arange(len(mesh.cells)), mesh.grid.cells, stage)
    return _nearest_images(mesh, stage)[0]


def check_symmetry(layout: Layout, stage: Stage, key: str) -> None:
    mesh = layout.mesh
    if not mesh.grid and (gap := _nearest_images(mesh, stage)[1]) > mesh.slack:
        if stage.extrude or gap > np.ptp(mesh.points[mesh.cells], axis=1).max():
            raise InputError(
                f"{key}: a cell's image is {gap:.3g} from the nearest cell. mirror needs a domain "
                "that is symmetric about its middle, and extrude a mesh in layers."
            )
        log.warning("%s.mirror: the mesh is not symmetric, so the design is only nearly so.", key)
    leaders = leading_cells(mesh, Stage(**stage.stated | {"extrude": None}))
    if any((kept != kept[leaders]).any() for kept in (layout.solid, layout.void)):
        log.warning("%s.mirror: the kept regions are not symmetric, and stay as they are.", key)


def symmetric_axes(layout: Layout) -> list[str]:
    """The axes about whose middle a box, its supports and each of its loads are symmetric."""
    mesh, conditions, sections = layout.mesh, layout.conditions, layout.sections
    is_plain = not (conditions.spring or conditions.rigid or conditions.watched or mesh.is_shell)
    is_plain &= all(load.is_fixed and not load.at for load in conditions.load)
    is_plain &= not (layout.buckling_supports or any(s.sliding for s in layout.supports))
    if not (mesh.grid and is_plain and sections.is_isotropic):
        return []
    cells, nodes = mesh.grid.cells, np.add(mesh.grid.cells, 1)
    by_cell = layout.solid, layout.void, sections.index, sections.young, sections.thickness
    scalars = [*(a.reshape(*cells, -1) for a in by_cell), layout.fixed.reshape(*nodes, -1)]
    forces = defaultdict[object, np.ndarray](lambda: np.zeros_like(mesh.points))
    for index, load in enumerate(conditions.load):
        loaded, values = nodal_loads(layout, index, 1)
        np.add.at(forces[load.case, load.preload], mesh.cells[loaded], values)

    def is_symmetric(axis: int) -> bool:
        signs = np.where(np.arange(mesh.dimension) == axis, -1, 1)
        vectors = (force.reshape(*nodes, -1) for force in forces.values())
        return all(np.array_equal(a, np.flip(a, axis)) for a in scalars) and all(
            np.abs(a - signs * np.flip(a, axis)).max() <= 1e-3 * np.abs(a).max() for a in vectors
        )

    return [AXES[axis] for axis in range(mesh.dimension) if is_symmetric(axis)]


def _nearest_images(mesh: Mesh, stage: Stage) -> tuple[np.ndarray, float]:
    """Each cell's leader, and the furthest that one is from where it should be."""
    middle = mesh.points.min(axis=0) + mesh.extent / 2
    offsets, slack = mesh.midpoints - middle, mesh.slack
    folded, leads = offsets.copy(), np.ones(len(offsets), dtype=bool)
    for axis in map(AXES.index, stage.mirrors):
        folded[:, axis] = -np.abs(offsets[:, axis])
        leads &= offsets[:, axis] < slack
    if stage.extrude:
        axis = AXES.index(stage.extrude)
        leads &= mesh.points[mesh.cells][..., axis].min(axis=1) < mesh.points[:, axis].min() + slack
        offsets[:, axis] = folded[:, axis] = 0
    gaps, nearest = KDTree(offsets[leads]).query(folded)
    return np.flatnonzero(leads)[nearest], float(gaps.max())
