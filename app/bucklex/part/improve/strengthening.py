"""What to do about a part that misses a limit which its optimizer cannot see.

Those are the ultimate load, a sheet's buckling out of its plane, and the size of its members.
"""

import numpy as np
from scipy.spatial import KDTree

from bucklex.case.tables.limits import ULTIMATE
from bucklex.jsonlike import Json
from bucklex.model.layout import Layout
from bucklex.part.improve.attempts import missed_limits

_MARGIN = 1.03
_TRACE = 0.25  # A member that is this grey still grows.


def shortfall(part: Json) -> float:
    """The growth in volume that should meet those limits. It is 1 if they are met or unchecked."""
    folds, ratios = lowest_out_of_plane(part), [1.0]
    for verdict in missed_limits(part):
        key, limit, value = verdict["key"], verdict["limit"], verdict["value"]
        if key in (ULTIMATE, "min_size"):
            exponent = _exponent(part["ultimate"]) if key == ULTIMATE else 1.0
            ratios.append(_MARGIN * (limit / max(value, 1e-3 * limit)) ** exponent)
        elif key == "min_load_factor" and folds < limit:
            ratios.append(_MARGIN * limit / folds)
    return max(ratios)


def lowest_out_of_plane(metrics: Json) -> float:
    return float(min(metrics.get("out_of_plane", {}).get("load_factors", ()), default=np.inf))


def is_too_weak_in_its_plane(part: Json) -> bool:
    """Then another layout can help, and otherwise only more material."""
    is_missed = any(verdict["key"] == ULTIMATE for verdict in missed_limits(part))
    return is_missed and not part["ultimate"].get("out_of_plane")


def _exponent(ultimate: Json) -> float:
    """A wider member is stronger in bending too, but not out of a sheet's plane."""
    if ultimate.get("out_of_plane"):
        return 1.0
    return 0.6 if ultimate["fails_by"] == "buckling" else 0.75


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
