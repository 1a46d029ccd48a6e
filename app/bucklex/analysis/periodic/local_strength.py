"""The load at which the worst-stressed unit cell of a homogenized structure buckles on its own.

The cell's 1/factor is convex in the stress and grows in proportion to it. So each stress examined
bounds it for all others, and only the few that could be the worst need examining.
"""

from dataclasses import replace

import numpy as np

from bucklex.analysis.periodic.brillouin import Search
from bucklex.analysis.periodic.records import LocalBuckling, Wave
from bucklex.analysis.periodic.unit_cell import UnitCell
from bucklex.analysis.solution import Solution
from bucklex.runtime.parallel import WORLD

_GAP = 0.01
_MOST_EXAMINED = 12


def local_strength(solution: Solution, cell: UnitCell) -> LocalBuckling:
    """Examines the stresses of the solution's solid cells, in a material made of that cell."""
    model, stiffness = solution.model, cell.homogenized.stiffness

    def weakest(stress: np.ndarray) -> Wave:
        return Search(cell, np.linalg.solve(stiffness, stress), [(0.0,) * model.dimension]).weakest

    solid = solution.design.solid_cells()
    midpoints = model.cell_values(lambda: model.layout.mesh.midpoints)
    cases, stress_of = solution.linear.load_cases, solution.discretization.stress
    stresses = np.vstack(
        [stress_of(case.name).tensors(solution.design, case.displacement)[solid] for case in cases]
    )
    points = np.tile(midpoints[solid], (len(cases), 1))
    units = np.eye(len(stiffness))
    pulled, pushed = (np.array([1 / weakest(s * unit).lowest for unit in units]) for s in (1, -1))

    def bound(rows: np.ndarray) -> np.ndarray:
        return np.asarray(np.maximum(rows, 0) @ pulled + np.maximum(-rows, 0) @ pushed)

    bounds, worst, found = bound(stresses), 0.0, LocalBuckling()
    for examined in range(_MOST_EXAMINED + 1):
        highest, point, stress = _highest(bounds, points, stresses)
        if highest <= (1 + _GAP) * worst or examined == _MOST_EXAMINED:
            break
        wave = weakest(np.array(stress))
        if 1 / wave.lowest > worst:
            worst = 1 / wave.lowest
            found = LocalBuckling(
                load_factor=wave.lowest, place=point, stress=stress, wave=wave.wave
            )
        multiples = np.maximum(stresses @ stress / np.dot(stress, stress), 0)
        bounds = np.minimum(
            bounds, multiples / wave.lowest + bound(stresses - np.outer(multiples, stress))
        )
    return replace(
        found,
        lower_bound=1 / max(highest, worst) if highest or worst else None,
        governs="local" if worst > 1 / solution.modes.lowest_factor else "global",
    )


def _highest(
    bounds: np.ndarray, points: np.ndarray, stresses: np.ndarray
) -> tuple[float, list[float], list[float]]:
    """The highest bound on any rank, with its point and its stress."""
    local: tuple[float, list[float], list[float]] = 0.0, [], []
    if len(bounds):
        best = bounds.argmax()
        local = float(bounds[best]), points[best].tolist(), stresses[best].tolist()
    return max(local, *WORLD.allgather(local))
