"""Parts that are just the cells that were analysed: a sized shell, or a block of unit cells."""

import logging

import numpy as np

from bucklex.errors import InputError
from bucklex.mesh.mesh import Mesh, simplex_mesh
from bucklex.mesh.refinement import submesh
from bucklex.model.conditions.periodicity import pair_nodes
from bucklex.model.layout import Layout
from bucklex.part.part import Part

log = logging.getLogger(__name__)

_MOST_SIMPLICES = 20_000_000


def sized_shell(layout: Layout, fractions: np.ndarray) -> Part:
    """All the cells of a shell, each with that fraction of its thickness."""
    mesh = submesh(layout.mesh, np.ones(len(fractions), dtype=bool)).inherit_from(layout.mesh).mesh
    mesh.thickness = layout.sections.thickness * fractions
    return Part.faceted(mesh)


def tiled_part(mesh: Mesh, density: np.ndarray, tiles: int) -> Part:
    """A block of that many unit cells along each axis. It is not smoothed, so its faces match."""
    if (density * (1 - density)).max() > 0.01:
        log.warning("The cell is grey, so its shape will not have the run's figures.")
    if not (solid := density > density.max() / 2).any():
        raise InputError("the design is too faint to make a part of. Look at design.png.")
    cell = submesh(mesh, solid).as_simplices()
    if tiles == 1:
        return Part.faceted(cell.inherit_from(mesh).mesh)
    if len(cell.mesh.cells) * tiles**mesh.dimension > _MOST_SIMPLICES:
        raise InputError(f"--tiles: a block of {tiles} would not fit in memory. Give fewer.")
    originals = cell.weights.argmax(axis=1)
    leaders, crossed = (array[originals] for array in pair_nodes(mesh.points))
    offsets = np.array(list(np.ndindex((tiles,) * mesh.dimension)))[:, None]
    # A node is named by its leader, and by the tile in which that lies.
    shape = (len(mesh.points), *[tiles + 1] * mesh.dimension)
    names = np.ravel_multi_index((leaders, *np.moveaxis(offsets + crossed, -1, 0)), shape)
    _, first, numbers = np.unique(names, return_index=True, return_inverse=True)
    points = (cell.mesh.points + offsets * mesh.extent).reshape(-1, mesh.dimension)[first]
    return Part.faceted(simplex_mesh(points, np.vstack(list(numbers[:, cell.mesh.cells]))))
