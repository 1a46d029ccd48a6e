"""The cells in and around a design's material. Rank 0 only."""

import numpy as np

from bucklex.mesh.refinement import submesh
from bucklex.mesh.rigid import free_motion
from bucklex.model.layout import Layout


def held_cells(layout: Layout, cells: np.ndarray) -> np.ndarray:
    """The given cells whose piece the supports hold. Only a shared facet joins two cells."""
    mesh, restraints, held = layout.mesh, layout.restraints(), np.zeros_like(cells)
    if not cells.any():
        return held
    pieces = submesh(mesh, cells).mesh.pieces()
    on_supports = np.flatnonzero(mesh.cells_at(layout.grounded.any(axis=1))[cells])
    numbers = np.flatnonzero(cells)
    for piece in np.unique(pieces[on_supports]):
        nodes = np.unique(mesh.cells[numbers[on_supports[pieces[on_supports] == piece]]])
        if not free_motion(mesh.points[nodes], restraints[nodes]):
            held[numbers[pieces == piece]] = True
    return held


def needed_cells(layout: Layout) -> np.ndarray:
    """The cells without which a load, a spring or a probe with a limit would have another area."""
    cells = layout.loaded_cells | layout.mesh.cells_at(layout.watched_nodes)
    for spring in layout.springs:
        cells |= layout.mesh.cells_at(spring.nodes)
    return np.asarray(cells)
