"""Makes the rows of the history, and reads from the last ones whether the design has settled."""

from itertools import count

import numpy as np

from bucklex.analysis.solution import Solution, computed
from bucklex.case.tables.limits import KEYED_RESPONSES
from bucklex.case.tables.stage import Stage
from bucklex.design.continuation import Settings, settings_at
from bucklex.model.model import Model
from bucklex.optimize.progress import Progress, Row, Tracks
from bucklex.optimize.resolution.cell_choice import refinements
from bucklex.responses.registry import responses_of
from bucklex.responses.results.limits import reported
from bucklex.runtime.parallel import global_sum

_WINDOW, _SPREAD = 8, 1e-3  # Settled: so many feasible objectives differ by under that fraction.


def mean_change(model: Model, density: np.ndarray, before: np.ndarray) -> float:
    return global_sum(model.volume_fractions * np.abs(density - before))


def row_of(
    solution: Solution,
    progress: Progress,
    stage: Stage,
    settings: Settings,
    tracks: Tracks,
    *,
    before: np.ndarray,
    feasible: bool,
    coarsen: int,
    tangent_factorizations: int,
    seconds: float,
) -> Row:
    """The row of a design that follows the density `before`."""
    model, density = solution.design_model, solution.nominal_density
    responses = responses_of(solution.model)

    def value(name: str) -> float | None:
        return reported(responses[name].value(solution))

    return Row(
        stage=progress.stage,
        iteration=progress.iteration,
        volume_fraction=computed(responses["volume"].value(solution)),
        compliance=solution.compliance,
        load_factor=None if solution.request.assumed else value("buckling"),
        max_stress=value("stress") if stage.max_stress else None,
        objective=value(stage.goal),
        responses={name: value(name) for name in sorted(stage.responses - KEYED_RESPONSES)},
        feasible=int(feasible),
        change=mean_change(model, density, before),
        greyness=model.greyness(density),
        beta=settings.beta if stage.method == "density" else None,
        penalty=settings.penalties.stiffness,
        load_factors=solution.modes.factors.tolist(),
        **tracks,
        coarsen=coarsen,
        cells=solution.model.cells.count,
        tangent_factorizations=tangent_factorizations,
        seconds=seconds,
    )


def skip_ahead_if_settled(progress: Progress, stage: Stage) -> None:
    """Skips the schedules to just before their next rise, or the next change to finer cells."""
    if not stage.advance or progress.iteration < _WINDOW:
        return
    rows, now = progress.history[-_WINDOW:], progress.in_schedule(progress.iteration)
    finer = [n for n in refinements(stage) if n > now] if rows[-1]["coarsen"] > 1 else []
    if settings_at(stage, now).final and not finer:
        return
    objectives = np.array([row["objective"] for row in rows], dtype=float)
    steps = [progress.in_schedule(row["iteration"]) for row in rows[1:]]
    if (
        not all(row["feasible"] and row["coarsen"] == rows[0]["coarsen"] for row in rows)
        or any(settings_at(stage, step).changed for step in steps)
        or np.ptp(objectives) >= _SPREAD * np.abs(objectives).min()
    ):
        return
    following = next(n for n in count(now + 1) if n in finer or settings_at(stage, n).changed)
    if following > now + 1:
        progress.skips.append([progress.iteration, following - now - 1])
