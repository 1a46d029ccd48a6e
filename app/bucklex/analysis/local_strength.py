"""The load at which the worst-stressed unit cell of a homogenized structure buckles on its own.

The cell's 1/factor is convex in the stress and grows in proportion to it. So each stress examined
bounds it for all others, and only the few that could be the worst need examining.
"""

from typing import Any

import numpy as np

from bucklex.analysis.brillouin import Search
from bucklex.analysis.responses import Analysis
from bucklex.analysis.unit_cell import UnitCell
from bucklex.runtime.parallel import WORLD

_GAP = 0.01
_MOST_EXAMINED = 12


def local_strength(analysis: Analysis, cell: UnitCell) -> dict[str, Any]:
    """In JSON values. No cell buckles below `lower_bound`."""
    model, table = analysis.model, cell.model.case.periodic
    assert table
    if not isinstance(table.waves, str):
        table = table.model_copy(update={"waves": (*table.waves, (0.0,) * model.dimension)})

    def search(stress: np.ndarray) -> Search:
        cell.set_strain(np.linalg.solve(cell.stiffness, stress))
        return Search(cell, table)

    solid = analysis.solid_cells()
    midpoints = model.cell_values(lambda: model.layout.mesh.midpoints)
    stresses = np.vstack(list(analysis.stress.tensors()[:, solid]))
    places = np.tile(midpoints[solid], (len(analysis.statics.cases), 1))
    units = np.eye(len(cell.stiffness))
    pulled, pushed = (
        np.array([1 / search(s * unit).weakest.lowest for unit in units]) for s in (1, -1)
    )

    def bound(rows: np.ndarray) -> np.ndarray:
        return np.maximum(rows, 0) @ pulled + np.maximum(-rows, 0) @ pushed

    bounds, worst = bound(stresses), 0.0
    found: dict[str, Any] = dict.fromkeys(("load_factor", "place", "stress", "wave"))
    for examined in range(_MOST_EXAMINED + 1):
        highest, place, stress = _highest(bounds, places, stresses)
        if highest <= (1 + _GAP) * worst or examined == _MOST_EXAMINED:
            break
        wave = search(np.array(stress)).weakest
        if 1 / wave.lowest > worst:
            worst = 1 / wave.lowest
            found = {
                "load_factor": wave.lowest,
                "place": place,
                "stress": stress,
                "wave": wave.phases,
            }
        shares = np.maximum(stresses @ stress / np.dot(stress, stress), 0)
        bounds = np.minimum(
            bounds, shares / wave.lowest + bound(stresses - np.outer(shares, stress))
        )
    return found | {"lower_bound": 1 / max(highest, worst) if highest or worst else None}


def _highest(bounds: np.ndarray, *columns: np.ndarray) -> Any:
    """The highest bound on any rank, with its row of each array."""
    best = bounds.argmax() if len(bounds) else None
    own = (
        (0.0, [], [])
        if best is None
        else (float(bounds[best]), *(c[best].tolist() for c in columns))
    )
    return max(WORLD.allgather(own))
