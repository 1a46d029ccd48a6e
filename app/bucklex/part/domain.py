"""A design on voxels goes to the fitted mesh that they stand for, whose faces trim the part."""

import math

import numpy as np
from scipy import ndimage

from bucklex.case.schema import Case
from bucklex.model.layout import Filling, Layout
from bucklex.model.placing import place
from bucklex.model.refinement import subdivided

_LONGEST_EDGE = 1.6  # In voxels. Longer cells would blur the design.


def on_fitted_cells(case: Case, layout: Layout, density: np.ndarray) -> tuple[Layout, np.ndarray]:
    voxels, source, frame = layout.mesh, layout.mesh.source, layout.mesh.frame
    assert source and frame
    if (times := math.ceil(source.edge / voxels.edge / _LONGEST_EDGE)) > 1:
        source = subdivided(source, times).inherit_from(source).mesh
    fitted = place(case, source, Filling(layout.material, layout.cell))
    fitted.solid |= layout.solid[voxels.cells_nearest(source.midpoints)] & ~fitted.void
    places = frame.in_cells(source.midpoints).T - 0.5
    values = ndimage.map_coordinates(density[voxels.nearest_cells], places, order=3, mode="nearest")
    return fitted, np.where(fitted.solid | fitted.void, fitted.solid, values.clip(0, 1))
