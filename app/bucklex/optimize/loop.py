"""The optimization loop, for every model, method and response."""

import time
from dataclasses import replace
from typing import Final

import numpy as np

from bucklex.analysis.solution import ModeRequest, Solution
from bucklex.analysis.warm_start import WarmStart
from bucklex.case.tables.stage import Stage
from bucklex.design.continuation import Settings, settings_at
from bucklex.design.filters.choice import require_memory_for_filters
from bucklex.discretization.interface import Discretization
from bucklex.model.model import Model
from bucklex.optimize.goals import evaluate_goals
from bucklex.optimize.history import mean_change, row_of, skip_ahead_if_settled
from bucklex.optimize.methods.interface import STEADY_ITERATIONS
from bucklex.optimize.methods.registry import METHODS
from bucklex.optimize.modes import idle_factor, mode_policy, sees_folding
from bucklex.optimize.progress import Progress, Row
from bucklex.optimize.resolution.analysis_mesh import AnalysisMesh
from bucklex.optimize.trial import analyse_sound_design
from bucklex.responses.registry import responses_to_optimize
from bucklex.responses.results.limits import judge
from bucklex.runtime.clock import Clock
from bucklex.runtime.snapshot import Snapshot
from bucklex.solvers.copies import repeatable

_TANGENTS = "tangent factorization"
_RIVALS_HAVE_ALIKE: Final = "stage", "beta", "coarsen"


class Optimization:
    """Runs a case's stages. Call `iterate` until `finished`. Between calls it can be saved."""

    def __init__(
        self, model: Model, clock: Clock, start: np.ndarray, saved: Snapshot | None
    ) -> None:
        self._model, self._clock = model, clock
        self.progress = Progress(**saved.values["progress"]) if saved else Progress()
        require_memory_for_filters(model, self.progress.stage - 1)
        self.density = model.with_passive_regions(start)
        arrays = saved.cell_arrays if saved else {}
        self._best, self._best_variables = arrays.get("best"), arrays.get("best_variables")
        self._method = METHODS[self.stage.method](model, self.stage, start)
        if saved:
            self._method.restore(saved)
        self.solution: Solution | None = None  # Of `density`, if it was analysed in this run.
        self._modes = mode_policy(model.case, saved)
        self._mesh = AnalysisMesh(model, clock, saved)

    @property
    def stage(self) -> Stage:
        return self._model.case.optimize[self.progress.stage - 1]

    @property
    def finished(self) -> bool:
        return self.stage_finished and self.progress.stage == len(self._model.case.optimize)

    @property
    def stage_finished(self) -> bool:
        return self.converged or self.progress.iteration >= self.stage.iterations

    @property
    def converged(self) -> bool:
        return self._method.is_steady(self.progress.steady_objectives)

    @property
    def result(self) -> np.ndarray:
        """The density of the stage's best design, or of its last if none is feasible."""
        is_last = self.progress.best_row == len(self.progress.history) - 1
        return self.density if is_last or self._best is None else self._best

    @property
    def result_row(self) -> Row:
        progress = self.progress
        return progress.history[-1 if progress.best_row is None else progress.best_row]

    @property
    def can_be_saved(self) -> bool:
        """Not before its first iteration, nor after a failure amid a change of its cells."""
        return bool(self.progress.iteration) and not self._mesh.is_changing

    @property
    def discretization(self) -> Discretization:
        return self._mesh.discretization

    def iterate(self) -> Row:
        """Analyses the current design and steps to the next. Returns the former's history row."""
        with repeatable(self._model.case.solver.repeatable):
            return self._iterate()

    def _iterate(self) -> Row:
        began, mesh, modes = time.perf_counter(), self._mesh, self._modes
        factorizations, times = self._clock.counts[_TANGENTS], mesh.times
        if self.stage_finished:
            self._begin_next_stage()
        progress, stage, method = self.progress, self.stage, self._method
        known = responses_to_optimize(self._model)
        responses = {name: method.steering(known[name]) for name in stage.responses}
        settings = self._settings(progress.iteration + 1)
        follows_modes = any(response.needs_modes for response in responses.values())
        folds = sees_folding(self._model, stage)
        assumed = idle_factor(self._model, stage, progress) if follows_modes else 0.0

        def request_for(density: np.ndarray) -> ModeRequest:
            change, aggregation = (
                mean_change(self._model, density, self.density),
                settings.aggregation,
            )
            request = modes.request(aggregation, progress.iteration, change, method.keeps_best)
            if follows_modes and not assumed:
                return replace(request, folds=folds)
            return replace(request, count=0, assumed=assumed)

        self.solution = None  # It frees its memory for the next one.
        solution, reference = analyse_sound_design(
            mesh, method, stage, settings, progress, modes, request_for
        )
        is_passing = stage.coarsen == "auto" and mesh.times > 1
        settings = settings._replace(
            changed=settings.changed or mesh.times != times or modes.has_changed,
            final=settings.final and not is_passing,
        )
        goals = evaluate_goals(stage, responses, solution, settings.aggregation, reference)
        feasible = all(verdict.met for verdict in judge(stage.aims, solution, reference))
        steady = []
        if settings.final and feasible:
            steady = [*progress.steady_objectives, float(goals.values[0])][-STEADY_ITERATIONS:]
        if progress.iteration + 1 == stage.iterations or method.is_steady(steady):
            solution = modes.ending_a_stage(solution)

        # The solvers have succeeded. Had one failed, a resumed run would repeat this iteration.
        with self._clock.phase("update"):
            method.step(goals, settings)
        progress.advance(reference, steady)
        tracks = modes.tracked(solution, mesh.warm_start if follows_modes else None, progress)
        if follows_modes:
            modes.add_if_crowded(solution, settings.aggregation.ks)
        self.solution, mesh.warm_start = solution, solution.warm_start()
        row = row_of(
            solution,
            progress,
            stage,
            settings,
            tracks,
            before=self.density,
            feasible=feasible,
            coarsen=mesh.times,
            tangent_factorizations=self._clock.counts[_TANGENTS] - factorizations,
            seconds=time.perf_counter() - began,
        )
        self.density = solution.nominal_density
        progress.history.append(row)
        self._keep_if_best(row)
        skip_ahead_if_settled(progress, stage)
        return row

    def solve_result(self) -> Solution:
        """The result as it would be made. Its modes converge when they are asked for."""
        count = self._modes.count
        if self.solution and self.result is self.density and self.solution.is_as_made:
            return self.solution.with_modes_to_converge(count)
        return self.solve(self.result, ModeRequest(count))

    def solve(self, density: np.ndarray, modes: ModeRequest) -> Solution:
        """Solves on all the design's cells, with the present settings. It ends the iterations."""
        self.solution = None
        self._mesh.take_all_cells()
        penalties = self._settings(max(1, self.progress.iteration)).penalties
        return self._mesh.solve(density, penalties, modes)

    def handover(self) -> np.ndarray:
        """The start of a next stage by the same method."""
        start = self._method.handover() if self.result is self.density else None
        return self.result if start is None else start

    def variables_of_result(self) -> np.ndarray:
        """A start that gives the result again. Filtered once more, its thin members would fade."""
        if self.result is self.density or self._best_variables is None:
            return self.handover()
        return self._best_variables

    def save(self) -> Snapshot:
        snapshot = Snapshot({"progress": dict(vars(self.progress))}, {"density": self.density})
        if self._best is not None:
            snapshot.cell_arrays["best"] = self._best
            if self._best_variables is not None:
                snapshot.cell_arrays["best_variables"] = self._best_variables
        for part in (self._method, self._modes, self._mesh):
            part.save(snapshot)
        return snapshot

    def release_solution(self) -> None:
        """Frees its solvers and vectors, once nothing is left to solve or to save."""
        self.solution, self._mesh.warm_start = None, WarmStart()
        self._mesh.close()

    def close(self) -> None:
        self._method.close()
        self._mesh.close()

    def _settings(self, iteration: int) -> Settings:
        return settings_at(self.stage, self.progress.in_schedule(iteration))

    def _keep_if_best(self, row: Row) -> None:
        """Designs are rivals only if the same stage and settings have analysed them."""
        progress, best = self.progress, self.result_row
        is_alike = all(row[key] == best[key] for key in _RIVALS_HAVE_ALIKE)
        penalties = self._settings(row["iteration"]).penalties
        if not (is_alike and self._settings(best["iteration"]).penalties == penalties):
            self._best = progress.best_row = None
        if not row["feasible"]:
            return
        if self._best is not None and self._method.keeps_best:
            new, old = (np.inf if r["objective"] is None else r["objective"] for r in (row, best))
            if new <= old if self.stage.maximizes else new >= old:
                return
        self._best, progress.best_row = self.density, len(progress.history) - 1
        self._best_variables = self._method.handover()

    def _begin_next_stage(self) -> None:
        method = self.stage.method
        if not self._method.keeps_best:  # The next stage has other limits, so it takes the last.
            self._best = self.progress.best_row = None
        self.progress = self.progress.of_next_stage()
        start = self.handover() if self.stage.method == method else self.result
        self.density = self.result
        self._method.close()
        self._method = METHODS[self.stage.method](self._model, self.stage, start)
