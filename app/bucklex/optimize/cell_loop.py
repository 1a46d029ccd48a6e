"""An iteration on a periodic unit cell."""

import time

import numpy as np

from bucklex.analysis.buckling.aggregate import Aggregate
from bucklex.analysis.periodic.cell_design import CellDesign, DesignableCell, WaveModes
from bucklex.analysis.periodic.working_set import solve_waves, waves_to_follow
from bucklex.case.tables.stage import Stage
from bucklex.design.continuation import Settings
from bucklex.errors import SolverError
from bucklex.model.model import Model
from bucklex.optimize.goals import Goals
from bucklex.optimize.row import Row
from bucklex.optimize.stages import Stages
from bucklex.responses.registry import BUILT_IN
from bucklex.responses.response import Evaluation, excess
from bucklex.responses.results.limits import Verdict, verdict_on
from bucklex.runtime.clock import Clock
from bucklex.runtime.parallel import global_sum
from bucklex.runtime.snapshot import Snapshot

_ITERATIONS_PER_SEARCH = 20


class CellOptimization(Stages):
    def __init__(
        self, model: Model, clock: Clock, start: np.ndarray, saved: Snapshot | None
    ) -> None:
        super().__init__(model, start, saved)
        self._clock, self._cell = clock, DesignableCell(model)
        self._waves = [tuple(wave) for wave in saved.values["waves"]] if saved else []

    def iterate(self) -> Row:
        began = time.perf_counter()
        if self.stage_finished:
            self._begin_next_stage()
        model, progress, stage = self._model, self.progress, self.stage
        settings = self._settings(progress.iteration + 1)
        made = self._method.design(settings)
        with self._clock.phase("statics"):
            whole = model.whole_cell_array(made.analysed).ravel()
            design = CellDesign(self._cell, whole, settings.penalties)
        with self._clock.phase("eigensolver"):
            followed, waves = self._waves, self._solved_waves(design)
        factors = np.sort(np.concatenate([np.zeros(0), *(wave.factors for wave in waves)]))
        values = {
            "volume": global_sum(model.volume_fractions * made.density),
            "compliance": design.compliance,
        }
        values["buckling"] = float(min(factors, default=np.inf))
        reference = progress.first_compliance or design.compliance
        with self._clock.phase("sensitivities"):
            goals = self._goals(design, waves, values["volume"], settings, reference)
        feasible = all(verdict.met for verdict in judge_cell(stage, values, reference))
        with self._clock.phase("update"):
            self._method.step(
                goals, settings._replace(changed=settings.changed or followed != self._waves)
            )
        progress.advance(
            reference, self._steady_with(goals.objective.value, settings.final and feasible)
        )

        lowest = factors[: model.case.buckling.modes].tolist()
        row: Row = {"stage": progress.stage, "iteration": progress.iteration, "coarsen": 1}
        row |= {"volume_fraction": values["volume"], "compliance": design.compliance}
        row |= {"load_factor": min(lowest, default=None), "load_factors": lowest}
        row |= {"tracks": list(range(1, len(lowest) + 1)), "macs": [None] * len(lowest)}
        row |= {"objective": values[stage.goal], "feasible": int(feasible), "modes": len(factors)}
        row |= {"max_stress": None, "responses": {}, "cells": model.cells.count}
        row |= {"beta": settings.beta, "penalty": settings.penalties.stiffness}
        row |= {"greyness": model.greyness(made.density), "change": self._change_to(made.density)}
        self.density, row["seconds"] = made.density, time.perf_counter() - began
        self._record(row)
        return row

    def save(self) -> Snapshot:
        snapshot = super().save()
        snapshot.values["waves"] = self._waves
        return snapshot

    def _solved_waves(self, design: CellDesign) -> list[WaveModes]:
        if "buckling" not in self.stage.responses:
            return []
        model, history = self._model, self.progress.history
        expected = (history and history[-1]["load_factor"]) or design.crushing_factor / 10
        if self.progress.iteration % _ITERATIONS_PER_SEARCH == 0:
            self._waves = waves_to_follow(design, self._cell.table, model.dimension, expected)
        return solve_waves(design, self._waves, model.case.buckling.modes, expected)

    def _goals(
        self,
        design: CellDesign,
        waves: list[WaveModes],
        volume: float,
        settings: Settings,
        reference: float,
    ) -> Goals:
        """Each response is one to lower: buckling is 1 / factor."""
        stage, own = self.stage, self._model.cells.indices
        inverse = aggregate_of_waves(design, waves, settings.aggregation.ks)
        functions = {
            "volume": Evaluation(volume, self._model.volume_fractions.copy()),
            "compliance": Evaluation(design.compliance, design.compliance_gradient()[own]),
            "buckling": Evaluation(inverse.value, inverse.gradient[own]),
        }
        value, gradient = functions[stage.goal]
        if not value:
            raise SolverError(
                "the cell does not buckle under this load, so there is no load factor to raise. "
                "Check the sign of the load, or choose another objective."
            )
        sign = -1 if stage.goal == "compliance" and self._cell.table.strain else 1
        objective = Evaluation(sign * float(np.log(value)), sign * gradient / value)
        goals = Goals(objective, [], [BUILT_IN[stage.goal]])
        for limit in stage.constraints:
            bound = limit.value * (reference if limit.is_relative else 1)
            bound = 1 / bound if limit.response == "buckling" else bound
            goals.constraints.append(excess(functions[limit.response], bound, is_upper=True))
            goals.responses.append(BUILT_IN[limit.response])
        return goals


def aggregate_of_waves(
    design: CellDesign, waves: list[WaveModes], aggregate: Aggregate
) -> Evaluation:
    """The bound on 1 / factor over all their bands, and its gradient by every cell's density."""
    counts = [len(wave.factors) for wave in waves]
    if not sum(counts):
        return Evaluation(0.0, 0 * design.compliance_gradient())
    value, weights = aggregate(1 / np.concatenate([wave.factors for wave in waves]))
    by_wave = zip(waves, np.split(weights, np.cumsum(counts)[:-1]), strict=True)
    own = [(wave, weights) for wave, weights in by_wave if wave.vectors.size]
    return Evaluation(value, design.inverse_factor_gradient(own))


def judge_cell(stage: Stage, values: dict[str, float], first_compliance: float) -> list[Verdict]:
    """`values` are by response."""
    return [
        verdict_on(limit, values[limit.response], first_compliance) for limit in stage.constraints
    ]
