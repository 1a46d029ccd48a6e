"""`bucklex run`: analyse or optimize a case into a run folder."""

import logging
import shlex
import time
from collections.abc import Iterable
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from bucklex.case.schema import Case
from bucklex.commands.improve.corrections import Corrections
from bucklex.commands.steps import cell_run, final_design
from bucklex.commands.steps.final_part import Findings, with_part, without_part
from bucklex.commands.steps.initial import initial_design
from bucklex.commands.steps.prepare import prepare
from bucklex.commands.steps.recorder import Recorder, recorded_metrics
from bucklex.commands.steps.scope import job, solver_failures
from bucklex.diagnostics.advice import warn_of_strength, warn_of_the_sheet
from bucklex.discretization.discretize import discretize
from bucklex.errors import BucklexError, InputError, Interrupted, SolverError
from bucklex.extension import Extension
from bucklex.model.fading import require_something_to_carry
from bucklex.model.model import Model
from bucklex.optimize.loop import Optimization
from bucklex.optimize.progress import Row
from bucklex.part.check import CheckedPart
from bucklex.report.console import Reporter
from bucklex.report.page.frames import is_kept, shades
from bucklex.responses.results.fields import Fields
from bucklex.responses.results.summary import DesignMetrics, Status
from bucklex.runtime.clock import Clock
from bucklex.runtime.parallel import WORLD, from_root, kept_on_root, on_root
from bucklex.runtime.signals import StopRequest
from bucklex.step import Callback, Step
from bucklex.store import folder
from bucklex.store.checkpoint import read_checkpoint, with_stored_defaults, write_checkpoint
from bucklex.store.inputs import write_initial
from bucklex.store.part_files import read_corrections

log = logging.getLogger(__name__)


def run_case(
    case: Case,
    output: Path | None,
    name: str,
    *,
    resume: bool,
    overwrite: bool,
    quiet: bool,
    extensions: Iterable[Extension],
    callback: Callback | None = None,
    advice: str | None = None,
) -> Path:
    """Analyses or optimizes the case, and returns the run folder. `advice` says how to resume."""
    if resume and overwrite:
        raise InputError("--resume and --overwrite contradict each other. Give one of them.")
    with job(quiet) as (reporter, cleanup):
        stop, clock = cleanup.enter_context(StopRequest()), Clock()
        path = output or from_root(lambda: folder.default_folder(name, resume, overwrite))
        claim = partial(folder.RunFolder, path, resume=resume, overwrite=overwrite, ours=not output)
        claimed = kept_on_root(lambda: cleanup.enter_context(closing(claim())))
        with clock.phase("setup"):
            if case.title:
                log.info("%s", case.title)
            if resume:
                case = from_root(partial(with_stored_defaults, case, path / folder.CHECKPOINT))
            has_run = resume and from_root((path / folder.CHECKPOINT).exists)
            model = prepare(case, extensions, has_run=has_run)
            if not has_run:
                require_something_to_carry(model)
            run = _Run(model, path, resume, reporter, clock, cleanup)
        stop.raise_if_pending()
        on_root(lambda: claimed.value.begin(None if output else name))
        if case.optimize:
            where = f"-o {shlex.quote(str(path))}"
            stop.advice = advice or f" To go on, repeat the command with {where} --resume."
        run.execute(stop, callback)
        return path


class _Run:
    def __init__(
        self,
        model: Model,
        path: Path,
        resume: bool,
        reporter: Reporter,
        clock: Clock,
        cleanup: ExitStack,
    ) -> None:
        """Does all that may refuse the input, and writes nothing."""
        self._model, self._path, self._reporter, self._clock = model, path, reporter, clock
        snapshot = None
        if resume and from_root((path / folder.CHECKPOINT).exists):
            snapshot = read_checkpoint(path / folder.CHECKPOINT, model)
            # A damaged file is refused now, before anything is written.
            kept_on_root(lambda: read_corrections(path, origin=""))
        elif resume:
            on_root(lambda: _require_no_results(path))
            log.warning("%s has no checkpoint, so the run starts from the beginning.", path)
        self._resumed = snapshot is not None
        self._start = snapshot.cell_arrays["density"] if snapshot else initial_design(model)
        self._optimization: Optimization | None = None
        self._history: list[Row] = []
        if model.case.optimize:
            self._optimization = Optimization(model, clock, self._start, snapshot)
            cleanup.callback(self._optimization.close)
            self._history = self._optimization.progress.history
            if snapshot:
                log.info("Resuming after %d iterations.", len(self._history))
        else:
            self._discretization = cleanup.enter_context(closing(discretize(model, clock)))
            cell_run.require_load_carried(self._discretization, self._start)
        self._was_finished = bool(self._optimization and self._optimization.finished)

    def execute(self, stop: StopRequest, callback: Callback | None) -> None:
        model, path = self._model, self._path
        if model.case.design.has_a_start_to_store and not self._resumed:
            start = model.cells.gather(self._start)
            on_root(lambda: write_initial(path, Fields(model.layout.mesh, start)))
        self._reporter.file = path / folder.LOG
        self._reporter.record(time.strftime("Started %Y-%m-%d %H:%M:%S %Z."))
        self._recorder = kept_on_root(
            lambda: Recorder(model, path, self._history, self._reporter, self._clock)
        )
        has_part = model.case.part.check and not model.case.periodic
        try:
            with solver_failures(self._reporter.record_failure):
                if interruption := self._optimize(stop, callback):
                    findings = self._findings_so_far(interruption)
                else:
                    with stop.at_once():
                        findings = self._analyse_final_design()
                        if not (self._optimization and has_part):
                            with self._clock.phase("ultimate"):
                                findings = without_part(model, findings)
        except Interrupted as abrupt:
            # A design without a checkpoint would stand in the way of --resume.
            has_checkpoint = from_root((path / folder.CHECKPOINT).exists)
            self._save("interrupted", self._last_good(abrupt, has_checkpoint))
            raise
        except (InputError, SolverError) as failure:
            with suppress(BucklexError):  # The first cause is the one to report.
                self._save_checkpoint()
            with suppress(BucklexError):
                self._save("failed", self._last_good(failure))
            raise
        if interruption:
            self._save("interrupted", findings)
            raise interruption
        if self._optimization and has_part:
            findings = self._with_part(findings, self._optimization, stop)
        reason = findings.metrics.part_unchecked
        if reason and from_root(lambda: self._recorder.value.had_a_part):
            raise SolverError(f"the earlier results stand, as there is no new part: {reason}.")
        warn_of_the_sheet(findings.metrics.judged)
        warn_of_strength(model.case, findings.metrics.judged)
        self._save("done", findings)

    def _optimize(self, stop: StopRequest, callback: Callback | None) -> Interrupted | None:
        case, optimization, interruption = self._model.case, self._optimization, None
        while optimization and not optimization.finished and not interruption:
            row = optimization.iterate()
            with self._clock.phase("output"):
                self._record_iteration(optimization.density)
            if callback:
                with self._clock.phase("callback"):
                    _call_back(callback, self._model, row, optimization.density)
            interruption = stop.pending()
            due = row["iteration"] % case.output.checkpoint_every == 0
            if due or interruption or optimization.stage_finished:
                self._save_checkpoint()
        self._reporter.end_progress()
        return interruption

    def _record_iteration(self, density: np.ndarray) -> None:
        steps = len(self._history)
        frame = self._model.cells.gather(shades(density)) if is_kept(steps, steps) else None
        on_root(lambda: self._recorder.value.add_iteration(frame))
        self._reporter.show_progress(self._history, self._model.case.optimize)

    def _save_checkpoint(self) -> None:
        if self._optimization and self._optimization.can_be_saved:
            with self._clock.phase("output"):
                snapshot = self._optimization.save()
                write_checkpoint(self._path / folder.CHECKPOINT, self._model, snapshot)
                on_root(lambda: self._recorder.value.frames.save())

    def _analyse_final_design(self) -> Findings:
        is_cell = self._model.case.periodic
        if self._optimization:
            conclude = cell_run.analyse_optimized_cell if is_cell else final_design.analyse_result
            return conclude(self._optimization)
        analyse = cell_run.analyse_given_cell if is_cell else final_design.analyse_given_design
        return analyse(self._discretization, self._start)

    def _with_part(
        self, findings: Findings, optimization: Optimization, stop: StopRequest
    ) -> Findings:
        model, metrics = self._model, findings.metrics
        optimization.release_solution()  # The part needs the memory.
        corrections = Corrections(model, metrics, self._path, self._reporter, self._clock, stop)
        so_far = replace(findings, metrics=replace(metrics, feasible=False))

        def show(part: CheckedPart) -> None:
            nonlocal so_far
            so_far = replace(so_far, metrics=replace(so_far.metrics, part=part.metrics), part=part)
            on_root(lambda: self._recorder.value.show(so_far))

        try:
            return with_part(model, findings, lambda: corrections.best_part(optimization, show))
        except Interrupted:
            self._save("interrupted", so_far)
            raise

    def _findings_so_far(self, interruption: Interrupted) -> Findings:
        if self._optimization and not self._model.case.periodic:
            return final_design.findings_so_far(self._optimization)
        return self._last_good(interruption)

    def _last_good(self, cause: BucklexError, with_design: bool = True) -> Findings:
        """The findings after a cut-off. They are the history's, as the analysis is in doubt."""
        model, optimization, metrics = self._model, self._optimization, DesignMetrics()
        if optimization and self._history and with_design:
            metrics = recorded_metrics(optimization.result_row)
        whole = model.cells.gather(optimization.result if optimization else self._start)
        fields = kept_on_root(lambda: Fields(model.layout.mesh, whole))
        return Findings(replace(metrics, error=str(cause)), fields)

    def _save(self, status: Status, findings: Findings) -> None:
        on_root(lambda: self._recorder.value.save(status, findings, self._was_finished))


def _require_no_results(path: Path) -> None:
    if (path / folder.FIELDS).exists():
        raise InputError(
            f"{path} holds results but no checkpoint, so there is nothing to resume. "
            f"Replace them with -o {shlex.quote(str(path))} --overwrite, or choose another folder."
        )


class CallbackFailure(SolverError):
    """The callback raised an error. On a rank where it did, that is the `__cause__`."""


def _call_back(callback: Callback, model: Model, row: Row, density: np.ndarray) -> None:
    """Calls the user's function, so that its failure stops every rank cleanly."""
    step = Step(
        density=model.whole_cell_array(density),
        load_factors=list(row["load_factors"]),
        feasible=bool(row["feasible"]),
        stage=row["stage"],
        iteration=row["iteration"],
        volume_fraction=row["volume_fraction"],
        compliance=row["compliance"],
        objective=row["objective"] if row["objective"] is not None else np.inf,
    )
    failure = None
    try:
        callback(step)
    except Exception as error:
        failure = error
    described = str(failure) if isinstance(failure, BucklexError) else repr(failure)
    if causes := list(filter(None, WORLD.allgather(failure and described))):
        raise CallbackFailure(f"the callback raised {causes[0]}.") from failure
