"""The one loop: stages, continuation, history and stopping, for every method."""

import logging
import time
from dataclasses import dataclass, field

import numpy as np

from bucklex.analysis.responses import Analysis, Effort, Penalties
from bucklex.analysis.tracking import follow
from bucklex.case.stage import Stage
from bucklex.design.continuation import Settings, settings_at
from bucklex.optimize.density import DensityMethod
from bucklex.optimize.goals import Verdict, evaluate_goals, judge
from bucklex.optimize.method import Method
from bucklex.optimize.row import Row
from bucklex.runtime.parallel import global_sum
from bucklex.runtime.snapshot import Snapshot
from bucklex.solvers.pencil import Modes

log = logging.getLogger(__name__)

_METHODS = {"density": DensityMethod}
# A stage has converged when its objective has varied by under its tolerance for this long.
_STEADY_ITERATIONS = 10
_ITERATIONS_PER_CHECK = 5


@dataclass
class Progress:
    """How far the run is. It describes the last design that was analysed."""

    stage: int = 1
    iteration: int = 0
    first_compliance: float = 0.0
    steady_objectives: list[float] = field(default_factory=list)
    next_track: int = 1
    history: list[Row] = field(default_factory=list)


class Optimization:
    """Call `iterate` until `finished`. Between calls it can be saved and restored."""

    def __init__(self, analysis: Analysis, start: np.ndarray) -> None:
        self._analysis, self._model = analysis, analysis.model
        self._stages = self._model.case.optimize
        self.progress = Progress()
        self.density = self._model.with_kept_regions(start)
        self._method = self._new_method(start)

    @property
    def stage(self) -> Stage:
        return self._stages[self.progress.stage - 1]

    @property
    def finished(self) -> bool:
        return self.stage_finished and self.progress.stage == len(self._stages)

    @property
    def stage_finished(self) -> bool:
        return self.converged or self.progress.iteration >= self.stage.iterations

    @property
    def converged(self) -> bool:
        return _is_steady(self.progress.steady_objectives, self.stage)

    @property
    def penalties(self) -> Penalties:
        return settings_at(self.stage, max(1, self.progress.iteration)).penalties

    def verdicts(self) -> list[Verdict]:
        return judge(self.stage, self._analysis, self.progress.first_compliance)

    def iterate(self) -> Row:
        """Analyses the current design and steps to the next. Returns the former's history row."""
        began = time.perf_counter()
        if self.stage_finished:
            self._begin_next_stage()
        analysis, progress, stage = self._analysis, self.progress, self.stage
        settings = settings_at(stage, progress.iteration + 1)
        with analysis.clock.phase("update"):
            density = self._method.density(settings)
        analysis.update(density, settings.penalties)
        first_compliance = progress.first_compliance or analysis.statics.compliance
        change = global_sum(self._model.shares * np.abs(density - self.density))
        old_modes = analysis.buckling.eigensolver.last if "buckling" in stage.responses else None
        effort = effort_for(progress.iteration, change)
        goals = evaluate_goals(stage, analysis, settings, first_compliance, effort)
        feasible = all(verdict.met for verdict in judge(stage, analysis, first_compliance))
        steady = [*progress.steady_objectives, goals.objective.value][-_STEADY_ITERATIONS:]
        steady = steady if settings.final and feasible else []
        ends_stage = progress.iteration + 1 == stage.iterations or _is_steady(steady, stage)
        if ends_stage and analysis.modes is None:
            analysis.tight_modes()  # Every stage ends with a load factor in the history.

        # The solvers have succeeded. Had one failed, the state would still be the last good one.
        with analysis.clock.phase("update"):
            self._method.step(goals, settings)
        progress.iteration += 1
        progress.first_compliance, progress.steady_objectives = first_compliance, steady
        self.density = density
        row = self._row(settings, feasible, change) | self._tracked_modes(old_modes)
        if "buckling" in stage.responses:
            analysis.add_modes_if_crowded(settings.aggregate)
        row["seconds"] = time.perf_counter() - began
        progress.history.append(row)
        return row

    def save(self) -> Snapshot:
        snapshot = Snapshot({"progress": dict(vars(self.progress))}, {"density": self.density})
        self._method.save(snapshot)
        self._analysis.save(snapshot)
        return snapshot

    def restore(self, snapshot: Snapshot) -> None:
        self.progress = Progress(**snapshot.values["progress"])
        self.density = snapshot.cell_arrays["density"]
        self._method.close()
        self._method = self._new_method(self.density)
        self._method.restore(snapshot)
        self._analysis.restore(snapshot)

    def close(self) -> None:
        self._method.close()

    def _new_method(self, start: np.ndarray) -> Method:
        return _METHODS[self.stage.method](self._model, self.stage, start)

    def _begin_next_stage(self) -> None:
        start, done = self._method.handover(), self.progress
        self._method.close()
        self.progress = Progress(done.stage + 1, next_track=done.next_track, history=done.history)
        self._method = self._new_method(start)

    def _row(self, settings: Settings, feasible: bool, change: float) -> Row:
        analysis, modes = self._analysis, self._analysis.modes
        return {
            "stage": self.progress.stage,
            "iteration": self.progress.iteration,
            "volume_fraction": analysis.volume().value,
            "compliance": analysis.statics.compliance,
            "load_factor": float(modes.factors[0]) if modes else None,
            "feasible": int(feasible),
            "change": change,
            "greyness": analysis.greyness(),
            "beta": settings.beta,
            "penalty": settings.penalties.stiffness,
            "modes": len(modes or ()),
        }

    def _tracked_modes(self, old: Modes | None) -> Row:
        new, progress = self._analysis.modes, self.progress
        if not new:
            return {"load_factors": [], "tracks": [], "macs": []}
        old_tracks = progress.history[-1]["tracks"] if progress.history and old else []
        tracks, macs = follow(old_tracks, (old or new).vectors, new.vectors, progress.next_track)
        progress.next_track = max(progress.next_track, max(tracks) + 1)
        return {"load_factors": new.factors.tolist(), "tracks": tracks, "macs": macs}


def _is_steady(objectives: list[float], stage: Stage) -> bool:
    enough = len(objectives) == _STEADY_ITERATIONS
    return enough and bool(np.ptp(objectives) < stage.tolerance)


def effort_for(iterations_done: int, change: float) -> Effort:
    """The tolerance tightens as the design settles. Big steps are the ones that bring new modes."""
    check = iterations_done % _ITERATIONS_PER_CHECK == 0 or change > 0.02
    return Effort(float(np.clip(3 * change, 1e-3, 3e-3)), check)
