"""Runs a correction's pass of the density method, on finer cells around the material."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bucklex.commands.steps.initial import uniform_design
from bucklex.commands.steps.scope import solver_failures
from bucklex.model.derived import DerivedModel, refined
from bucklex.model.layout import Layout
from bucklex.model.model import Model
from bucklex.optimize.loop import Optimization
from bucklex.optimize.progress import Row
from bucklex.part.improve.attempts import Pass
from bucklex.part.improve.finishing import band_of, element_for, finishing_case
from bucklex.report.console import Reporter
from bucklex.responses.results.summary import DesignMetrics
from bucklex.runtime.clock import Clock
from bucklex.runtime.parallel import IS_ROOT, from_root, kept_on_root
from bucklex.runtime.signals import StopRequest
from bucklex.store.checkpoint import gathered_arrays, scattered_snapshot
from bucklex.store.part_files import CorrectionState, pass_columns


def results_of(optimization: Optimization, times: int) -> dict[str, np.ndarray]:
    """Its density, and a next pass's start. Only finer cells rebuild what filtering again fades."""
    start = optimization.handover() if times > 1 else optimization.variables_of_result()
    return {"density": optimization.result, "variables": start}


@dataclass
class Passes:
    """Each pass starts from the `arrays` that the last has left, or from those `of_model`."""

    model: Model
    metrics: DesignMetrics
    of_model: dict[str, np.ndarray]
    state: CorrectionState
    arrays: dict[str, np.ndarray]
    save: Callable[[], None]
    reporter: Reporter
    stop: StopRequest

    @cached_property
    def refined(self) -> tuple[Layout, np.ndarray]:
        return refined(self.model.layout, self.model.case.part.refine)

    def run(self, step: Pass) -> Row:
        """Leaves its design in the arrays, and returns the row of its result."""
        design, metrics, element = self.model, self.metrics, element_for(self.model)
        band = kept_on_root(
            lambda: band_of(design.case, self.refined[0], self._latest("density"), step)
        )
        fraction, course = from_root(lambda: band.value.fraction), metrics.iterations
        case = from_root(
            lambda: finishing_case(band.value, step, element, metrics.first_compliance, course)
        )
        model = DerivedModel(design, lambda _: band.value.layout, element=element, case=case)
        model = model.solved_as_slender(once=False)
        start = model.cell_values(lambda: self._start()[band.value.cells])
        if step.is_fresh:
            start = uniform_design(model)
        saved = None
        if self.state.open_pass:
            saved = scattered_snapshot(model, self.state.open_pass, self.arrays)
            start = saved.cell_arrays["density"]

        with closing(Optimization(model, Clock(), start, saved)) as optimization:
            self._iterate(optimization, model, fraction)
            self.state.open_pass = None
            for name in self.arrays.keys() - {"best"}:
                del self.arrays[name]
            for name, values in results_of(optimization, design.case.part.refine).items():
                in_band = model.cells.gather(values)
                if IS_ROOT:
                    self.arrays[name] = np.zeros(len(band.value.cells))
                    self.arrays[name][band.value.cells] = in_band
            return _of_domain(optimization.result_row, fraction)

    def _latest(self, name: str) -> np.ndarray:
        return self.arrays.get(name, self.of_model[name][self.refined[1]])

    def _start(self) -> np.ndarray:
        """Filtering a density again would fade its thin members, unless the filter is now finer."""
        case = self.model.case
        is_refined_now = case.part.refine > 1 and "density" not in self.arrays
        is_finer = is_refined_now and not case.optimize[-1].max_stress
        return self._latest("density" if is_finer else "variables")

    def _iterate(self, optimization: Optimization, model: Model, fraction: float) -> None:
        state, case, number = self.state, model.case, len(self.state.attempts)
        while not optimization.finished:
            with solver_failures(self.reporter.record_failure):
                row = optimization.iterate()
            state.rows.append(pass_columns(_of_domain(row, fraction), number))
            rows = [*optimization.progress.history[:-1], _of_domain(row, fraction)]
            self.reporter.show_progress(rows, case.optimize, f"correction {number}")
            interruption = self.stop.pending()
            due = row["iteration"] % case.output.checkpoint_every == 0
            if due or interruption or optimization.finished:
                snapshot = optimization.save()
                state.open_pass = snapshot.values
                self.arrays |= gathered_arrays(model, snapshot)
                self.save()
            if interruption:
                raise interruption
        self.reporter.end_progress()


def _of_domain(row: Row, fraction: float) -> Row:
    """The row of a pass, with its volume as a fraction of the domain and not of its band."""
    return {**row, "volume_fraction": fraction * row["volume_fraction"]}
