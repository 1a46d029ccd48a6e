"""An iteration, for every model, method and response."""

import time
from dataclasses import replace

import numpy as np

from bucklex.analysis.mode_request import ModeRequest
from bucklex.analysis.solution import Solution
from bucklex.analysis.warm_start import WarmStart
from bucklex.design.continuation import Settings
from bucklex.discretization.interface import Discretization
from bucklex.model.model import Model
from bucklex.optimize.goals import evaluate_goals
from bucklex.optimize.modes import ModePolicy
from bucklex.optimize.progress import Row
from bucklex.optimize.resolution.analysis_mesh import AnalysisMesh
from bucklex.optimize.row import row_of
from bucklex.optimize.stages import Stages
from bucklex.optimize.trial import Trial, analyse_sound_design
from bucklex.optimize.waves import WavePolicy
from bucklex.responses.registry import responses_of
from bucklex.responses.response import Response
from bucklex.responses.results.limits import judge
from bucklex.runtime.clock import Clock
from bucklex.runtime.snapshot import Snapshot
from bucklex.solvers.copies import repeatable

_TANGENTS = "tangent factorization"


class Optimization(Stages):
    """Call `iterate` until `finished`. Between calls it can be saved."""

    def __init__(
        self, model: Model, clock: Clock, start: np.ndarray, saved: Snapshot | None
    ) -> None:
        super().__init__(model, start, saved)
        self._clock = clock
        self.solution: Solution | None = None  # Of that density, if it was analysed in this run.
        self._modes = (WavePolicy if model.case.periodic else ModePolicy)(model.case, saved)
        self._mesh = AnalysisMesh(model, clock, saved)

    @property
    def discretization(self) -> Discretization:
        return self._mesh.discretization

    def iterate(self) -> Row:
        """Analyses the current design and steps to the next. Returns the former's history row."""
        with repeatable(self._model.case.solver.repeatable):
            return self._iterate()

    def _iterate(self) -> Row:
        began, mesh = time.perf_counter(), self._mesh
        factorizations, times = self._clock.counts[_TANGENTS], mesh.times
        if self.stage_finished:
            self._begin_next_stage()
        progress, stage, responses = self.progress, self.stage, self._responses()
        settings = self._settings(progress.iteration + 1)
        follows_modes = any(response.needs_modes for response in responses.values())
        solution, reference = self._analyse(settings, follows_modes)
        is_passing = stage.coarsen == "auto" and mesh.times > 1
        settings = settings._replace(
            changed=settings.changed or mesh.times != times or self._modes.has_changed,
            final=settings.final and not is_passing,
        )
        goals = evaluate_goals(stage, responses, solution, settings.aggregation, reference)
        feasible = all(verdict.met for verdict in judge(stage.limits, solution, reference))
        steady = self._steady_with(goals.objective.value, settings.final and feasible)
        if progress.iteration + 1 == stage.iterations or self._method.is_steady(steady):
            solution = self._modes.ending_a_stage(solution)
        row = row_of(stage, solution, settings, progress)
        row["coarsen"], row["feasible"] = mesh.times, int(feasible)
        row["change"] = self._change_to(solution.nominal_density)
        row["tangent_factorizations"] = self._clock.counts[_TANGENTS] - factorizations

        # The solvers have succeeded. Had one failed, a resumed run would repeat this iteration.
        with self._clock.phase("update"):
            self._method.step(goals, settings)
        progress.advance(reference, steady)
        before = mesh.warm_start if follows_modes else None
        row["modes"], row["tracks"], row["macs"] = self._modes.tracked(solution, before, progress)
        if follows_modes:
            self._modes.add_if_crowded(solution, settings.aggregation.ks)
        self.density, self.solution = solution.nominal_density, solution
        mesh.warm_start = solution.warm_start()
        row["seconds"] = time.perf_counter() - began
        self._record(row)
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
        return self._mesh.solve(density, self.penalties, modes)

    def save(self) -> Snapshot:
        snapshot = super().save()
        self._modes.save(snapshot)
        self._mesh.save(snapshot)
        return snapshot

    def release_solution(self) -> None:
        """Frees its solvers and vectors, once nothing is left to solve or to save."""
        self.solution, self._mesh.warm_start = None, WarmStart()
        self._mesh.close()

    def close(self) -> None:
        super().close()
        self._mesh.close()

    def _responses(self) -> dict[str, Response]:
        known = responses_of(self._model)
        return {name: self._method.steering(known[name]) for name in self.stage.responses}

    def _analyse(self, settings: Settings, with_modes: bool) -> Trial:
        method, progress = self._method, self.progress

        def request_for(density: np.ndarray) -> ModeRequest:
            request = self._modes.request(
                settings.aggregation,
                progress.iteration,
                self._change_to(density),
                method.keeps_best,
            )
            return request if with_modes else replace(request, count=0)

        self.solution = None  # It frees its memory for the next one.
        return analyse_sound_design(
            self._mesh, method, self.stage, settings, progress, self._modes, request_for
        )
