"""A design on voxels goes to the fitted mesh that they stand for, whose faces trim the part."""

import numpy as np

from bucklex.case.schema import Case
from bucklex.model.conditions.apply import apply_conditions
from bucklex.model.layout import Filling, Layout


def on_fitted_cells(case: Case, layout: Layout, density: np.ndarray) -> tuple[Layout, np.ndarray]:
    """Those may be the larger, so each takes the highest density that it finds."""
    voxels, source = layout.mesh, layout.mesh.source
    assert source
    fitted = apply_conditions(case, source, Filling(layout.material, layout.cell))
    at_midpoints = voxels.cells_nearest(source.midpoints)
    fitted.solid |= layout.solid[at_midpoints] & ~fitted.void
    at_corners = density[voxels.cells_nearest(source.points)][source.cells]
    return fitted, np.maximum(density[at_midpoints], at_corners.max(axis=1))
