"""The load at which the worst-stressed unit cell of a homogenized structure buckles on its own.

The cell's 1/factor is convex in the stress and grows in proportion to it. So each stress examined
bounds it for all others, and only the few that could be the worst need examining.
"""

import numpy as np

from bucklex.analysis.periodic.brillouin import Search
from bucklex.analysis.periodic.unit_cell import UnitCell
from bucklex.analysis.solution import Solution
from bucklex.jsonlike import Json
from bucklex.runtime.parallel import WORLD

_GAP = 0.01
_MOST_EXAMINED = 12


def local_strength(solution: Solution, cell: UnitCell) -> Json:
    """In JSON values. No cell buckles below `lower_bound`."""
    model, table = solution.model, cell.model.case.periodic
    assert table
    if not isinstance(table.waves, str):
        table = table.model_copy(update={"waves": (*table.waves, (0.0,) * model.dimension)})

    def search(stress: np.ndarray) -> Search:
        cell.set_strain(np.linalg.solve(cell.stiffness, stress))
        return Search(cell, table)

    solid = solution.design.solid_cells()
    midpoints = model.cell_values(lambda: model.layout.mesh.midpoints)
    cases, stress_of = solution.linear.load_cases, solution.discretization.stress
    stresses = np.vstack(
        [stress_of(case.name).tensors(solution.design, case.displacement)[solid] for case in cases]
    )
    places = np.tile(midpoints[solid], (len(cases), 1))
    units = np.eye(len(cell.stiffness))
    pulled, pushed = (
        np.array([1 / search(s * unit).weakest.lowest for unit in units]) for s in (1, -1)
    )

    def bound(rows: np.ndarray) -> np.ndarray:
        return np.asarray(np.maximum(rows, 0) @ pulled + np.maximum(-rows, 0) @ pushed)

    bounds, worst = bound(stresses), 0.0
    found: Json = dict.fromkeys(("load_factor", "place", "stress", "wave"))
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


def _highest(
    bounds: np.ndarray, places: np.ndarray, stresses: np.ndarray
) -> tuple[float, list[float], list[float]]:
    """The highest bound on any rank, with its place and its stress."""
    own: tuple[float, list[float], list[float]] = 0.0, [], []
    if len(bounds):
        best = bounds.argmax()
        own = float(bounds[best]), places[best].tolist(), stresses[best].tolist()
    return max(own, *WORLD.allgather(own))
