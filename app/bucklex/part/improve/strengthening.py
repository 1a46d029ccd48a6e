"""Widens the members of a density, for a part that needs much more material."""

import numpy as np
from scipy.spatial import KDTree

from bucklex.model.layout import Layout

_TRACE = 0.25  # A member that is this grey still grows.


def dilated(layout: Layout, density: np.ndarray, fraction: float) -> np.ndarray:
    """Every member, widened by one length until the design has that volume fraction."""
    mesh, volumes = layout.mesh, layout.volumes
    gaps = KDTree(mesh.midpoints[density >= _TRACE * density.max()]).query(mesh.midpoints)[0]
    low, high, wider = 0.0, gaps.max() + mesh.edge, density
    for _ in range(30):
        reach = (low + high) / 2
        wider = np.maximum(density, ((reach - gaps) / mesh.edge).clip(0, 1)) * ~layout.void
        low, high = (reach, high) if volumes @ wider < fraction * volumes.sum() else (low, reach)
    return wider
