"""An iteration, for every model, method and response."""

import time
from dataclasses import replace

import numpy as np

from bucklex.analysis.mode_request import ModeRequest
from bucklex.analysis.solution import Solution
from bucklex.analysis.warm_start import WarmStart
from bucklex.discretization.interface import Discretization
from bucklex.model.model import Model
from bucklex.optimize.goals import evaluate_goals
from bucklex.optimize.modes import ModePolicy, WavePolicy
from bucklex.optimize.progress import Row
from bucklex.optimize.resolution.analysis_mesh import AnalysisMesh
from bucklex.optimize.stages import Stages
from bucklex.optimize.trial import analyse_sound_design
from bucklex.responses.registry import responses_of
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
        began, mesh, modes = time.perf_counter(), self._mesh, self._modes
        factorizations, times = self._clock.counts[_TANGENTS], mesh.times
        if self.stage_finished:
            self._begin_next_stage()
        progress, stage, method = self.progress, self.stage, self._method
        known = responses_of(self._model)
        responses = {name: method.steering(known[name]) for name in stage.responses}
        settings = self._settings(progress.iteration + 1)
        follows_modes = any(response.needs_modes for response in responses.values())

        def request_for(density: np.ndarray) -> ModeRequest:
            change, aggregation = self._change_to(density), settings.aggregation
            request = modes.request(aggregation, progress.iteration, change, method.keeps_best)
            return request if follows_modes else replace(request, count=0)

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
        feasible = all(verdict.met for verdict in judge(stage.limits, solution, reference))
        steady = self._steady_with(goals.objective.value, settings.final and feasible)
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
        return self._record(
            solution,
            settings,
            tracks,
            feasible=feasible,
            coarsen=mesh.times,
            tangent_factorizations=self._clock.counts[_TANGENTS] - factorizations,
            seconds=time.perf_counter() - began,
        )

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
