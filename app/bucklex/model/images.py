"""Which cells are images of each other under a stage's `mirror` and `extrude`. Rank 0 only."""

import logging
from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from bucklex.case.tables.stage import Stage
from bucklex.case.tables.where import AXES
from bucklex.errors import InputError
from bucklex.mesh.mesh import Mesh
from bucklex.model.layout import Layout

log = logging.getLogger(__name__)

_TOLERANCE = 1e-6


def leading_grid_indices(numbers: np.ndarray, shape: Sequence[int], stage: Stage) -> np.ndarray:
    """On a lattice in C order, the first image of each of these places."""
    places = list(np.unravel_index(numbers, shape))
    for axis, (name, count) in enumerate(zip(AXES, shape, strict=False)):
        if name in (stage.mirror or ()):
            places[axis] = np.minimum(places[axis], count - 1 - places[axis])
        if name == stage.extrude:
            places[axis] = 0 * places[axis]
    return np.ravel_multi_index(tuple(places), shape)


def leading_cells(mesh: Mesh, stage: Stage) -> np.ndarray:
    if mesh.grid:
        return leading_grid_indices(np.arange(len(mesh.cells)), mesh.grid.cells, stage)
    return _nearest_images(mesh, stage)[0]


def check_symmetry(layout: Layout, stage: Stage, key: str) -> None:
    mesh = layout.mesh
    if not mesh.grid and (gap := _nearest_images(mesh, stage)[1]) > _TOLERANCE * mesh.extent.max():
        if stage.extrude or gap > np.ptp(mesh.points[mesh.cells], axis=1).max():
            raise InputError(
                f"{key}: a cell's image is {gap:.3g} from the nearest cell. mirror needs a domain "
                "that is symmetric about its middle, and extrude a mesh in layers."
            )
        log.warning("%s.mirror: the mesh is not symmetric, so the design is only nearly so.", key)
    leaders = leading_cells(mesh, stage.model_copy(update={"extrude": None}))
    if any((kept != kept[leaders]).any() for kept in (layout.solid, layout.void)):
        log.warning("%s.mirror: the kept regions are not symmetric, and stay as they are.", key)


def _nearest_images(mesh: Mesh, stage: Stage) -> tuple[np.ndarray, float]:
    """Each cell's leader, and the furthest that one is from where it should be."""
    middle = mesh.points.min(axis=0) + mesh.extent / 2
    places, slack = mesh.midpoints - middle, _TOLERANCE * mesh.extent.max()
    folded, leads = places.copy(), np.ones(len(places), dtype=bool)
    for axis in map(AXES.index, stage.mirror or ()):
        folded[:, axis] = -np.abs(places[:, axis])
        leads &= places[:, axis] < slack
    if stage.extrude:
        axis = AXES.index(stage.extrude)
        leads &= mesh.points[mesh.cells][..., axis].min(axis=1) < mesh.points[:, axis].min() + slack
        places[:, axis] = folded[:, axis] = 0
    gaps, nearest = KDTree(places[leads]).query(folded)
    return np.flatnonzero(leads)[nearest], float(gaps.max())
