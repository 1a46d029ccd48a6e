"""Lets a stage's schedules skip ahead once the design has settled at their present values."""

from itertools import count

import numpy as np

from bucklex.case.tables.stage import Stage
from bucklex.design.continuation import settings_at
from bucklex.optimize.progress import Progress
from bucklex.optimize.resolution.cell_choice import refinements

_WINDOW, _SPREAD = (
    8,
    1e-3,
)  # So many feasible designs, whose objectives differ by under that fraction.


def skip_ahead_if_settled(stage: Stage, progress: Progress) -> None:
    """Skips to just before the next rise of a parameter, or the next change to finer cells."""
    if not stage.advance or progress.iteration < _WINDOW:
        return
    rows, now = progress.history[-_WINDOW:], progress.in_schedule(progress.iteration)
    finer = [n for n in refinements(stage) if n > now] if rows[-1]["coarsen"] > 1 else []
    if settings_at(stage, now).final and not finer:
        return
    objectives = np.array([row["objective"] for row in rows], dtype=float)
    if (
        not all(row["feasible"] and row["coarsen"] == rows[0]["coarsen"] for row in rows)
        or any(settings_at(stage, progress.in_schedule(r["iteration"])).changed for r in rows[1:])
        or np.ptp(objectives) >= _SPREAD * np.abs(objectives).min()
    ):
        return
    following = next(n for n in count(now + 1) if n in finer or settings_at(stage, n).changed)
    if following > now + 1:
        progress.skips.append([progress.iteration, following - now - 1])
