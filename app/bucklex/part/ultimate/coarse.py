"""A part on fewer cells. Its collapse depends on its members' sections, and not on its fillets."""

from contextlib import suppress

import numpy as np

from bucklex.part.build import GEOMETRY_ERRORS, remeshed
from bucklex.part.meshing.features import Features
from bucklex.part.meshing.surface_fit import SurfaceFit
from bucklex.part.part import Part
from bucklex.part.samples import SurfaceSamples
from bucklex.runtime.child import ChildFailed

_REACH = 0.15  # In cells: how far the fit may move the surface in a step.
_MOST_RATIO = 3.5  # Of the new cells to the old.
_WORTH_IT = 1.3


def coarsened(part: Part, cells: int) -> Part:
    """The part on about that many cells. If Mmg fails, it tries less, and at last gives up."""
    mesh = part.mesh
    if len(mesh.cells) < _WORTH_IT * cells:
        return part
    # The curvature of the surface sets the size of most cells, so their count falls slowly.
    size = 2 * mesh.edge * min((len(mesh.cells) / cells) ** 0.8, _MOST_RATIO)
    for fraction in (1, 0.9, 0.75):
        with suppress(ChildFailed, *GEOMETRY_ERRORS):
            coarse = _on_cells_of(part, fraction * size)
            is_far_off = _MOST_RATIO * cells < len(coarse.mesh.cells) < len(mesh.cells) / 2
            return coarsened(coarse, cells) if is_far_off else coarse
    return part


def _on_cells_of(part: Part, size: float) -> Part:
    """Remeshes it, and fits the facets to its surface and volume, lest they thin the members."""
    mesh = part.mesh
    fitted = remeshed(Features(mesh, part.free, np.zeros(len(mesh.cells), dtype=bool)), mesh, size)
    fit = SurfaceFit(fitted, lambda points: np.ones(len(points), dtype=bool))
    fit.follow(SurfaceSamples(mesh, mesh.edge / 2).depth, _REACH * size)
    fit.offset_to(part.volume, _REACH * size, lambda points: np.zeros(len(points), dtype=bool))
    return fit.part(part.notes)
