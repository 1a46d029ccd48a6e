"""The one loop: stages, continuation, history and stopping, for every method."""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from bucklex.analysis.physics import Penalties
from bucklex.analysis.response import Effort
from bucklex.analysis.responses import Analysis
from bucklex.analysis.tracking import follow
from bucklex.case.stage import Stage
from bucklex.design.continuation import Settings, settings_at
from bucklex.design.filters import require_room_for_filters
from bucklex.errors import Collapse
from bucklex.model.model import Model
from bucklex.optimize.beso import BesoMethod
from bucklex.optimize.density import DensityMethod
from bucklex.optimize.goals import Verdict, evaluate_goals, judge
from bucklex.optimize.level_set import LevelSetMethod
from bucklex.optimize.method import STEADY_ITERATIONS, Method
from bucklex.optimize.row import Row, row_of
from bucklex.runtime.parallel import global_sum
from bucklex.runtime.snapshot import Snapshot
from bucklex.solvers.pencil import Modes

log = logging.getLogger(__name__)

_METHODS: dict[str, Callable[[Model, Stage, np.ndarray], Method]] = {
    "density": DensityMethod,
    "beso": BesoMethod,
    "level-set": LevelSetMethod,
}
_ITERATIONS_PER_CHECK = 5
_CUT = 3


@dataclass
class Progress:
    """How far the run is. It describes the last design that was analysed."""

    stage: int = 1
    iteration: int = 0
    first_compliance: float = 0.0
    steady_objectives: list[float] = field(default_factory=list)
    best_row: int | None = None  # In the history.
    next_track: int = 1
    history: list[Row] = field(default_factory=list)


class Optimization:
    """Call `iterate` until `finished`. Between calls it can be saved."""

    def __init__(self, analysis: Analysis, start: np.ndarray, saved: Snapshot | None) -> None:
        self._analysis, self._model = analysis, analysis.model
        self._stages = self._model.case.optimize
        self.progress = Progress(**saved.values["progress"]) if saved else Progress()
        require_room_for_filters(self._model, self.progress.stage - 1)
        self.density = self._model.with_kept_regions(start)
        self._best = saved.cell_arrays.get("best") if saved else None
        self._method = self._new_method(start)
        if saved:
            self._method.restore(saved)
            analysis.restore(saved)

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
        return self._method.is_steady(self.progress.steady_objectives)

    @property
    def result(self) -> np.ndarray:
        is_last = self.progress.best_row == len(self.progress.history) - 1
        return self.density if is_last or self._best is None else self._best

    @property
    def result_row(self) -> Row:
        progress = self.progress
        return progress.history[-1 if progress.best_row is None else progress.best_row]

    @property
    def penalties(self) -> Penalties:
        return settings_at(self.stage, max(1, self.progress.iteration)).penalties

    def verdicts(self) -> list[Verdict]:
        return judge(self.stage, self._analysis.figure, self.progress.first_compliance)

    def iterate(self) -> Row:
        """Analyses the current design and steps to the next. Returns the former's history row."""
        began = time.perf_counter()
        if self.stage_finished:
            self._begin_next_stage()
        analysis, progress, stage = self._analysis, self.progress, self.stage
        settings = settings_at(stage, progress.iteration + 1)
        factorizations = analysis.tangent_factorizations
        first_compliance = progress.first_compliance or self._uneroded_compliance(settings)
        density = self._analyse_a_sound_design(settings)
        first_compliance = first_compliance or sum(analysis.solved.compliances)
        change = global_sum(self._model.shares * np.abs(density - self.density))
        old_modes = analysis.stability.last_modes if "buckling" in stage.responses else None
        effort = effort_for(progress.iteration, change, self._method.keeps_best)
        goals = evaluate_goals(stage, analysis, settings, first_compliance, effort)
        feasible = all(verdict.met for verdict in judge(stage, analysis.figure, first_compliance))
        steady = [*progress.steady_objectives, goals.objective.value][-STEADY_ITERATIONS:]
        steady = steady if settings.final and feasible else []
        ends_stage = progress.iteration + 1 == stage.iterations or self._method.is_steady(steady)
        if ends_stage and not analysis.stability.by_case:
            try:
                analysis.tight_modes()  # Every stage ends with a load factor in the history.
            except Collapse:
                log.warning("The preload alone buckles this stage's design.")
        row = row_of(stage, analysis, settings) | {"feasible": int(feasible), "change": change}
        row["tangent_factorizations"] = analysis.tangent_factorizations - factorizations

        # The solvers have succeeded. Had one failed, a resumed run would repeat this iteration.
        with analysis.clock.phase("update"):
            self._method.step(goals, settings)
        progress.iteration += 1
        progress.first_compliance, progress.steady_objectives = first_compliance, steady
        self.density = density
        row |= {"stage": progress.stage, "iteration": progress.iteration}
        row |= self._tracked_modes(old_modes)
        if "buckling" in stage.responses:
            analysis.stability.add_modes_if_crowded(settings.aggregate)
        row["seconds"] = time.perf_counter() - began
        progress.history.append(row)
        self._keep_if_best(row)
        return row

    def save(self) -> Snapshot:
        snapshot = Snapshot({"progress": dict(vars(self.progress))}, {"density": self.density})
        if self._best is not None:
            snapshot.cell_arrays["best"] = self._best
        self._method.save(snapshot)
        self._analysis.save(snapshot)
        return snapshot

    def handover(self) -> np.ndarray:
        """The best start for more iterations by the same method."""
        start = self._method.handover() if self.result is self.density else None
        return self.result if start is None else start

    def close(self) -> None:
        self._method.close()

    def _analyse_a_sound_design(self, settings: Settings) -> np.ndarray:
        """A step after which the load is not carried is taken back, while the method can."""
        analysis, method, progress = self._analysis, self._method, self.progress
        before = progress.history[-1]["compliance"] if progress.iteration else np.inf
        while True:
            with analysis.clock.phase("update"):
                density, eroded = method.design(settings)
            analysis.set_design(density if eroded is None else eroded, settings.penalties, density)
            can_retreat = progress.iteration and method.can_retreat
            try:
                analysis.solve(method.cut_ratio * before if can_retreat else np.inf)
                if "buckling" in self.stage.responses:
                    analysis.stability.apply_preload()
                break
            except Collapse:
                if not can_retreat:
                    raise
            log.info("The step cut a load path, so it is taken back for a smaller one.")
            method.retreat(analysis.squared_strains)
        if np.isfinite(method.cut_ratio) and sum(analysis.solved.compliances) > _CUT * before:
            raise Collapse(
                "even the smallest step cuts the load path, so the last design that carried the "
                "whole load is saved. Allow more material, or use more cells."
            )
        return density

    def _uneroded_compliance(self, settings: Settings) -> float:
        """Erosion may cut the first design, which would make any ratio to it easy to meet."""
        density, eroded = self._method.design(settings)
        if eroded is None:
            return 0.0
        self._analysis.update(density, settings.penalties)
        return sum(self._analysis.solved.compliances)

    def _keep_if_best(self, row: Row) -> None:
        """Designs are rivals only if the same stage and settings have analysed them."""
        progress, best = self.progress, self.result_row
        is_alike = all(row[key] == best[key] for key in ("stage", "beta"))
        if not (
            is_alike and settings_at(self.stage, best["iteration"]).penalties == self.penalties
        ):
            self._best = progress.best_row = None
        if not row["feasible"]:
            return
        if self._best is not None and self._method.keeps_best:
            sign = -1 if self.stage.maximize or self.stage.objective == "buckling" else 1
            if sign * row["objective"] >= sign * best["objective"]:
                return
        self._best, progress.best_row = self.density, len(progress.history) - 1

    def _new_method(self, start: np.ndarray) -> Method:
        return _METHODS[self.stage.method](self._model, self.stage, start)

    def _begin_next_stage(self) -> None:
        done, method = self.progress, self.stage.method
        if not self._method.keeps_best:  # The next stage has other limits, so it takes the last.
            self._best = done.best_row = None
        kept = {name: getattr(done, name) for name in ("best_row", "next_track", "history")}
        self.progress = Progress(done.stage + 1, **kept)
        start = self.handover() if self.stage.method == method else self.result
        self.density = self.result
        self._method.close()
        self._method = self._new_method(start)

    def _tracked_modes(self, old: Modes | None) -> Row:
        new, progress = self._analysis.stability.modes, self.progress
        if not new:
            return {"load_factors": [], "tracks": [], "macs": []}
        old_tracks = progress.history[-1]["tracks"] if progress.history and old else []
        tracks, macs = follow(old_tracks, (old or new).vectors, new.vectors, progress.next_track)
        progress.next_track = max(progress.next_track, max(tracks) + 1)
        return {"load_factors": new.factors.tolist(), "tracks": tracks, "macs": macs}


def effort_for(iterations_done: int, change: float, may_be_the_result: bool) -> Effort:
    """The tolerance tightens as the design settles. Big steps are the ones that bring new modes."""
    check = may_be_the_result or iterations_done % _ITERATIONS_PER_CHECK == 0 or change > 0.02
    return Effort(float(np.clip(3 * change, 1e-3, 3e-3)), check)
