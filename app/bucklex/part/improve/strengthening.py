"""What to do about a part that misses a limit which its optimizer cannot see.

Those are the ultimate load, a sheet's buckling out of its plane, and the size of its members.
"""

import numpy as np
from scipy.spatial import KDTree

from bucklex.case.tables.limits import ULTIMATE
from bucklex.model.layout import Layout
from bucklex.part.improve.attempts import missed_limits
from bucklex.responses.results.records import Metrics, Ultimate

_MARGIN = 1.03
_TRACE = 0.25  # A member that is this grey still grows.


def shortfall(part: Metrics) -> float:
    """The growth in volume that should meet those limits. It is 1 if they are met or unchecked."""
    ratios = [1.0]
    for verdict in missed_limits(part):
        if verdict.key in (ULTIMATE, "min_size"):
            exponent = _exponent(part.ultimate) if verdict.key == ULTIMATE else 1.0
            value = max(verdict.value or 0, 1e-3 * verdict.limit)
            ratios.append(_MARGIN * (verdict.limit / value) ** exponent)
        elif verdict.key == "min_load_factor" and part.lowest_out_of_plane < verdict.limit:
            ratios.append(_MARGIN * verdict.limit / part.lowest_out_of_plane)
    return max(ratios)


def is_too_weak_in_its_plane(part: Metrics) -> bool:
    """Whether another layout can help. Otherwise only more material does."""
    is_missed = any(verdict.key == ULTIMATE for verdict in missed_limits(part))
    return is_missed and not (part.ultimate and part.ultimate.out_of_plane)


def _exponent(ultimate: Ultimate | None) -> float:
    """A wider member is stronger in bending too, but not out of a sheet's plane."""
    if not ultimate or ultimate.out_of_plane:
        return 1.0
    return 0.6 if ultimate.fails_by == "buckling" else 0.75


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
