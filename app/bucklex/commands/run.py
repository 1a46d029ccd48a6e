"""`bucklex run`: analyse or optimize a case into a run folder."""

import logging
import platform
import shlex
import time
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from bucklex.case.defaults import with_recorded_defaults
from bucklex.case.schema import Case
from bucklex.commands.steps.callback import call_back
from bucklex.commands.steps.corrections import Corrections
from bucklex.commands.steps.final_design import (
    analyse_given_design,
    analyse_result,
    findings_so_far,
)
from bucklex.commands.steps.final_part import with_part, without_part
from bucklex.commands.steps.initial import initial_design
from bucklex.commands.steps.prepare import prepare
from bucklex.commands.steps.results import Findings, save_results
from bucklex.commands.steps.scope import job, solver_failures
from bucklex.diagnostics.strength import warn_of_strength, warn_of_the_sheet
from bucklex.diagnostics.words import verdict
from bucklex.discretization.discretize import discretize
from bucklex.errors import BucklexError, InputError, Interrupted, SolverError
from bucklex.extension import Extension
from bucklex.model.model import Model
from bucklex.optimize.cell_loop import CellOptimization
from bucklex.optimize.loop import Optimization
from bucklex.optimize.progress import Row
from bucklex.optimize.stages import Stages
from bucklex.part.check import CheckedPart
from bucklex.part.improve.attempts import metrics_in
from bucklex.report.console import Reporter
from bucklex.report.page.frames import Frames, is_kept, shades
from bucklex.report.page.report import write_report
from bucklex.responses.results.fields import Fields
from bucklex.responses.results.summary import DesignMetrics, Status, Summary
from bucklex.runtime.clock import Clock
from bucklex.runtime.fenicsx import PETSc, SLEPc, dolfinx
from bucklex.runtime.parallel import IS_ROOT, WORLD, RootOnly, from_root, kept_on_root, on_root
from bucklex.runtime.signals import StopRequest
from bucklex.runtime.terminal import printable
from bucklex.step import Callback
from bucklex.store import folder
from bucklex.store.checkpoint import read_checkpoint, recorded_tables, write_checkpoint
from bucklex.store.history import append_history, start_history
from bucklex.store.inputs import write_initial, write_inputs
from bucklex.store.part_files import read_corrections
from bucklex.store.summary import summary_if_any
from bucklex.version import __version__

log = logging.getLogger(__name__)

_SECONDS_BETWEEN_REPORTS = 20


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
) -> Path:
    """Returns the run folder."""
    if resume and overwrite:
        raise InputError("--resume and --overwrite contradict each other. Give one of them.")
    with job(quiet) as (reporter, cleanup):
        stop, clock = cleanup.enter_context(StopRequest()), Clock()
        path = output or from_root(lambda: folder.default_folder(name, resume, overwrite))
        claimed = kept_on_root(
            lambda: folder.RunFolder(path, resume=resume, overwrite=overwrite, ours=not output)
        )
        if IS_ROOT:
            cleanup.callback(claimed.value.release)
        with clock.phase("setup"):
            if case.title:
                log.info("%s", case.title)
            if resume and (tables := from_root(lambda: recorded_tables(path / folder.CHECKPOINT))):
                case = with_recorded_defaults(case, tables)
            model = prepare(case, extensions)
            run = _Run(model, path, resume, reporter, clock, cleanup)
        stop.raise_if_pending()
        run.take_over(claimed)
        if not output:
            on_root(lambda: claimed.value.name_as(name))
        if case.optimize:
            where = f"-o {shlex.quote(str(path))}"
            stop.advice = f" To go on, repeat the command with {where} --resume."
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
            on_root(lambda: read_corrections(path, origin=""))
        elif resume:
            on_root(lambda: _require_no_results(path))
            log.warning("%s has no checkpoint, so the run starts from the beginning.", path)
        self._resumed, self._reported = snapshot is not None, -float("inf")
        self._start = snapshot.cell_arrays["density"] if snapshot else initial_design(model)
        self._optimization: Stages | None = None
        self._cleanup = cleanup
        if model.case.optimize:
            kind = CellOptimization if model.case.periodic else Optimization
            self._optimization = kind(model, clock, self._start, snapshot)
            cleanup.callback(self._optimization.close)
            if snapshot:
                log.info("Resuming after %d iterations.", len(self._history))
        elif model.case.periodic:
            from bucklex.commands.steps.cell_run import CellRun

            self._cell = CellRun(model, model.case.periodic, self._start, clock, cleanup)
        else:
            self._discretization = discretize(model, clock)
            cleanup.callback(self._discretization.close)

    @property
    def _history(self) -> list[Row]:
        return self._optimization.progress.history if self._optimization else []

    def take_over(self, claimed: RootOnly[folder.RunFolder]) -> None:
        on_root(lambda: claimed.value.begin())
        if self._model.case.design.has_a_start_to_store and not self._resumed:
            start = self._model.cells.gather(self._start)
            on_root(lambda: write_initial(self._path, Fields(self._model.layout.mesh, start)))
        self._was_finished = bool(self._optimization and self._optimization.finished)
        earlier = from_root(lambda: summary_if_any(self._path))
        self._was_done = bool(earlier and earlier.status == "done")
        self._had_a_part = bool(earlier and earlier.part)

    def execute(self, stop: StopRequest, callback: Callback | None) -> None:
        model, path = self._model, self._path
        self._reporter.log_to(path / folder.LOG)
        self._reporter.record(time.strftime("Started %Y-%m-%d %H:%M:%S %Z."))
        if not self._was_done:  # Otherwise they go with the new results.
            on_root(lambda: write_inputs(path, model.case, model.layout))
        on_root(lambda: start_history(path, self._history, model.case.optimize))
        self._frames = kept_on_root(
            lambda: Frames(model.case, model.layout, path, len(self._history))
        )
        has_part = isinstance(self._optimization, Optimization) and model.case.part.check
        try:
            with solver_failures(self._reporter.record_failure):
                if interruption := self._optimize(stop, callback):
                    findings = self._findings_so_far(interruption)
                else:
                    with stop.at_once():
                        findings = self._analyse_final_design()
                        if not has_part:
                            with self._clock.phase("ultimate"):
                                findings = without_part(model, findings)
        except Interrupted as abrupt:
            # A design without a checkpoint would stand in the way of --resume.
            has_checkpoint = from_root((path / folder.CHECKPOINT).exists)
            self._save_results("interrupted", self._last_good(abrupt, has_checkpoint))
            raise
        except (InputError, SolverError) as failure:
            with suppress(BucklexError):  # The first cause is the one to report.
                self._save_checkpoint()
            with suppress(BucklexError):
                self._save_results("failed", self._last_good(failure))
            raise
        if interruption:
            self._save_results("interrupted", findings)
            raise interruption
        if isinstance(self._optimization, Optimization) and has_part:
            findings = self._with_part(findings, self._optimization, stop)
        if (reason := findings.metrics.part_unchecked) and self._had_a_part:
            raise SolverError(f"the earlier results stand, as there is no new part: {reason}.")
        warn_of_the_sheet(findings.metrics.judged)
        warn_of_strength(model.case, findings.metrics.judged)
        self._save_results("done", findings)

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
            if not self._would_lose_results("running", so_far):
                on_root(
                    lambda: self._write_report(self._summary("running", so_far.metrics), so_far)
                )

        try:
            return with_part(model, findings, lambda: corrections.best_part(optimization, show))
        except Interrupted:
            self._save_results("interrupted", so_far)
            raise

    def _optimize(self, stop: StopRequest, callback: Callback | None) -> Interrupted | None:
        case, optimization, interruption = self._model.case, self._optimization, None
        while optimization and not optimization.finished and not interruption:
            row = optimization.iterate()
            with self._clock.phase("output"):
                on_root(lambda: append_history(self._path, self._history[-1], case.optimize))
                self._reporter.show_progress(self._history, case.optimize)
                self._record_progress(optimization)
            if callback:
                with self._clock.phase("callback"):
                    call_back(callback, self._model, row, optimization.density)
            interruption = stop.pending()
            due = row["iteration"] % case.output.checkpoint_every == 0
            if due or interruption or optimization.stage_finished:
                self._save_checkpoint()
        self._reporter.end_progress()
        return interruption

    def _record_progress(self, optimization: Stages) -> None:
        history = self._history
        if is_kept(len(history), len(history)):
            frame = self._model.cells.gather(shades(optimization.density))
            on_root(lambda: self._frames.value.add(len(history), frame))
        is_due = time.monotonic() - self._reported > _SECONDS_BETWEEN_REPORTS
        if is_due and IS_ROOT and not self._would_lose_results("running", None):
            summary = self._summary("running", _recorded_metrics(history[-1]))
            write_report(self._path, summary, self._frames.value, None)
            self._reported = time.monotonic()

    def _save_checkpoint(self) -> None:
        if self._optimization and self._optimization.progress.iteration:
            with self._clock.phase("output"):
                snapshot = self._optimization.save()
                write_checkpoint(self._path / folder.CHECKPOINT, self._model, snapshot)
                on_root(lambda: self._frames.value.save())

    def _analyse_final_design(self) -> Findings:
        if isinstance(self._optimization, CellOptimization):
            from bucklex.commands.steps.cell_run import optimized_cell

            return optimized_cell(self._model, self._optimization, self._clock, self._cleanup)
        if isinstance(self._optimization, Optimization):
            return analyse_result(self._optimization)
        if self._model.case.periodic:
            return self._cell.findings()
        return analyse_given_design(self._discretization, self._start)

    def _findings_so_far(self, interruption: Interrupted) -> Findings:
        if isinstance(self._optimization, Optimization):
            return findings_so_far(self._optimization)
        return self._last_good(interruption)

    def _last_good(self, cause: BucklexError, with_design: bool = True) -> Findings:
        """After a cut-off the analysis is not to be trusted, so the history gives the metrics."""
        model, optimization, metrics = self._model, self._optimization, DesignMetrics()
        if optimization and self._history and with_design:
            metrics = _recorded_metrics(optimization.result_row)
        whole = model.cells.gather(optimization.result if optimization else self._start)
        fields = kept_on_root(lambda: Fields(model.layout.mesh, whole))
        return Findings(replace(metrics, error=str(cause)), fields)

    def _summary(self, status: Status, metrics: DesignMetrics) -> Summary:
        """A case with no limit at all has no verdict for its doubts to turn."""
        model = self._model
        doubts = list(map(printable, self._reporter.doubts)) if metrics.limits else []
        feasible = metrics.feasible and not doubts
        return Summary(
            **vars(replace(metrics, iterations=len(self._history), feasible=feasible)),
            status=status,
            title=model.case.title,
            units=model.case.units,
            cells=model.cells.count,
            dofs=model.dofs,
            ranks=WORLD.size,
            versions=_versions(),
            seconds=self._clock.report(),
            warnings=list(self._reporter.warnings),
            doubts=doubts,
        )

    def _would_lose_results(self, status: Status, findings: Findings | None) -> bool:
        """The results of a resumed run stand until it has whole ones, or a part for its part."""
        loses_part = self._had_a_part and not (findings and findings.part)
        return status != "done" and (self._was_done or loses_part)

    def _save_results(self, status: Status, findings: Findings) -> None:
        def save() -> None:
            summary, same = self._summary(status, findings.metrics), self._was_finished
            save_results(
                self._path, self._model, summary, findings, self._history, is_same_design=same
            )
            self._write_report(summary, findings)
            if status == "done":
                self._reporter.open_log_with(verdict(summary).text)

        if self._would_lose_results(status, findings):
            log.info("The earlier results in %s are left as they are.", self._path)
        else:
            on_root(save)

    def _write_report(self, summary: Summary, findings: Findings) -> None:
        part = findings.part.part.value if findings.part else None
        density, shown = findings.fields.value.density, (findings.part or findings).fields.value
        write_report(self._path, summary, self._frames.value, density, part, shown)


def _recorded_metrics(row: Row) -> DesignMetrics:
    return DesignMetrics(**vars(metrics_in(row)), greyness=row["greyness"])


def _versions() -> dict[str, str]:
    return {
        "bucklex": __version__,
        "python": platform.python_version(),
        "dolfinx": dolfinx.__version__,
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "slepc": ".".join(map(str, SLEPc.Sys.getVersion())),
        "numpy": np.__version__,
    }


def _require_no_results(path: Path) -> None:
    if (path / folder.FIELDS).exists():
        raise InputError(
            f"{path} holds results but no checkpoint, so there is nothing to resume. "
            f"Replace them with -o {shlex.quote(str(path))} --overwrite, or choose another folder."
        )
