"""The one loop: stages, continuation, history and stopping, for every method and response."""

import time
from dataclasses import replace

import numpy as np

from bucklex.analysis.mode_request import ModeRequest
from bucklex.analysis.solution import Solution
from bucklex.analysis.warm_start import WarmStart
from bucklex.case.stage import Stage
from bucklex.design.continuation import Settings, settings_at
from bucklex.design.filters import require_memory_for_filters
from bucklex.discretization.density import Penalties
from bucklex.model.model import Model
from bucklex.optimize.analysis_mesh import AnalysisMesh
from bucklex.optimize.goals import evaluate_goals
from bucklex.optimize.method import STEADY_ITERATIONS
from bucklex.optimize.methods import new_method
from bucklex.optimize.modes import ModePolicy
from bucklex.optimize.progress import Progress
from bucklex.optimize.row import Row, row_of
from bucklex.optimize.settling import skip_ahead_if_settled
from bucklex.optimize.trial import Trial, analyse_sound_design
from bucklex.optimize.verdict import judge
from bucklex.responses.registry import responses_of
from bucklex.responses.response import Response
from bucklex.runtime.clock import Clock
from bucklex.runtime.parallel import global_sum
from bucklex.runtime.snapshot import Snapshot
from bucklex.solvers.copies import repeatable


class Optimization:
    """Call `iterate` until `finished`. Between calls it can be saved."""

    def __init__(
        self, model: Model, clock: Clock, start: np.ndarray, saved: Snapshot | None
    ) -> None:
        self._model, self._clock, self._stages = model, clock, model.case.optimize
        self.progress = Progress(**saved.values["progress"]) if saved else Progress()
        require_memory_for_filters(self._model, self.progress.stage - 1)
        self.density = self._model.with_passive_regions(start)
        self.solution: Solution | None = None  # Of that density, if it was analysed in this run.
        self._best = saved.cell_arrays.get("best") if saved else None
        self._modes = ModePolicy(self._model.case, saved)
        self._mesh = AnalysisMesh(model, clock, saved)
        self._method = new_method(self._model, self.stage, start)
        if saved:
            self._method.restore(saved)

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
        return self._settings(max(1, self.progress.iteration)).penalties

    def iterate(self) -> Row:
        """Analyses the current design and steps to the next. Returns the former's history row."""
        with repeatable(self._model.case.solver.repeatable):
            return self._iterate()

    def _iterate(self) -> Row:
        began, mesh = time.perf_counter(), self._mesh
        factorizations, times = mesh.tangent_factorizations, mesh.times
        if self.stage_finished:
            self._begin_next_stage()
        progress, stage, responses = self.progress, self.stage, self._responses()
        settings = self._settings(progress.iteration + 1)
        follows_modes = any(response.needs_modes for response in responses.values())
        solution, reference = self._analyse(settings, follows_modes)
        is_passing = stage.coarsen == "auto" and mesh.times > 1
        settings = settings._replace(
            changed=settings.changed or mesh.times != times, final=settings.final and not is_passing
        )
        goals = evaluate_goals(stage, responses, solution, settings.aggregation, reference)
        feasible = all(verdict.met for verdict in judge(stage, solution, reference))
        steady = [*progress.steady_objectives, goals.objective.value][-STEADY_ITERATIONS:]
        steady = steady if settings.final and feasible else []
        if progress.iteration + 1 == stage.iterations or self._method.is_steady(steady):
            solution = self._modes.ending_a_stage(solution)
        row = row_of(stage, solution, settings) | {"coarsen": mesh.times}
        row |= {"feasible": int(feasible), "change": self._change_to(solution.blueprint)}
        row["tangent_factorizations"] = mesh.tangent_factorizations - factorizations

        # The solvers have succeeded. Had one failed, a resumed run would repeat this iteration.
        with self._clock.phase("update"):
            self._method.step(goals, settings)
        progress.advance(reference, steady)
        row |= {"stage": progress.stage, "iteration": progress.iteration}
        row |= self._modes.tracked(solution, mesh.warm_start if follows_modes else None, progress)
        if follows_modes:
            self._modes.add_if_crowded(solution, settings.aggregation.ks)
        self.density, self.solution = solution.blueprint, solution
        mesh.warm_start = solution.warm_start()
        row["seconds"] = time.perf_counter() - began
        progress.history.append(row)
        self._keep_if_best(row)
        skip_ahead_if_settled(stage, progress)
        return row

    def solve_result(self) -> Solution:
        """The result as it would be made. Its modes converge when they are asked for."""
        count = self._modes.count
        if self.solution and self.result is self.density and self.solution.is_as_made:
            return self.solution.with_modes_to_converge(count)
        return self.solve(self.result, ModeRequest(count))

    def solve(self, density: np.ndarray, modes: ModeRequest) -> Solution:
        """On all the design's cells, with the present settings. It ends the iterations."""
        self.solution = None
        self._mesh.take_all_cells()
        return self._mesh.solve(density, self.penalties, modes)

    def save(self) -> Snapshot:
        snapshot = Snapshot({"progress": dict(vars(self.progress))}, {"density": self.density})
        if self._best is not None:
            snapshot.cell_arrays["best"] = self._best
        self._method.save(snapshot)
        self._modes.save(snapshot)
        self._mesh.save(snapshot)
        return snapshot

    def handover(self) -> np.ndarray:
        """The best start for more iterations by the same method."""
        start = self._method.handover() if self.result is self.density else None
        return self.result if start is None else start

    def release_solution(self) -> None:
        """Frees its solvers and vectors, once nothing is left to solve or to save."""
        self.solution, self._mesh.warm_start = None, WarmStart()
        self._mesh.close()

    def close(self) -> None:
        self._method.close()
        self._mesh.close()

    def _settings(self, iteration: int) -> Settings:
        return settings_at(self.stage, self.progress.in_schedule(iteration))

    def _responses(self) -> dict[str, Response]:
        known = responses_of(self._model)
        return {name: self._method.steering(known[name]) for name in self.stage.responses}

    def _analyse(self, settings: Settings, with_modes: bool) -> Trial:
        method, progress = self._method, self.progress

        def modes_for(density: np.ndarray) -> ModeRequest:
            request = self._modes.request(
                settings.aggregation,
                progress.iteration,
                self._change_to(density),
                method.keeps_best,
            )
            return request if with_modes else replace(request, count=0)

        self.solution = None  # It frees its memory for the next one.
        return analyse_sound_design(self._mesh, method, self.stage, settings, progress, modes_for)

    def _change_to(self, density: np.ndarray) -> float:
        return global_sum(self._model.shares * np.abs(density - self.density))

    def _keep_if_best(self, row: Row) -> None:
        """Designs are rivals only if the same stage and settings have analysed them."""
        progress, best = self.progress, self.result_row
        is_alike = all(row[key] == best.get(key, 1) for key in ("stage", "beta", "coarsen"))
        if not (is_alike and self._settings(best["iteration"]).penalties == self.penalties):
            self._best = progress.best_row = None
        if not row["feasible"]:
            return
        if self._best is not None and self._method.keeps_best:
            sign = -1 if self.stage.maximizes else 1
            if sign * row["objective"] >= sign * best["objective"]:
                return
        self._best, progress.best_row = self.density, len(progress.history) - 1

    def _begin_next_stage(self) -> None:
        method = self.stage.method
        if not self._method.keeps_best:  # The next stage has other limits, so it takes the last.
            self._best = self.progress.best_row = None
        self.progress = self.progress.of_next_stage()
        start = self.handover() if self.stage.method == method else self.result
        self.density = self.result
        self._method.close()
        self._method = new_method(self._model, self.stage, start)
