"""`bucklex run`: analyse or optimize a case into a run folder."""

import logging
import shlex
import time
from contextlib import ExitStack, suppress
from pathlib import Path

from bucklex.analysis.responses import Analysis, Penalties
from bucklex.case.schema import Case
from bucklex.errors import BucklexError, InputError, Interrupted, SolverError
from bucklex.jobs.advice import warn_of_doubts
from bucklex.jobs.initial import initial_design
from bucklex.jobs.prepare import prepare_mesh, prepare_model
from bucklex.jobs.results import Ending, save_results
from bucklex.jobs.scope import job, solver_failures
from bucklex.optimize.loop import Optimization
from bucklex.optimize.row import Row
from bucklex.output import folder
from bucklex.output.checkpoint import read_checkpoint, write_checkpoint
from bucklex.output.console import Reporter
from bucklex.output.fields import Fields
from bucklex.output.history import append_history, start_history
from bucklex.output.inputs import write_initial, write_inputs
from bucklex.result import Result
from bucklex.runtime.clock import Clock
from bucklex.runtime.parallel import from_root, on_root
from bucklex.runtime.signals import StopRequest

log = logging.getLogger(__name__)


def run_case(
    case: Case, output: Path | None, name: str, *, resume: bool, overwrite: bool, quiet: bool
) -> Result:
    if resume and overwrite:
        raise InputError("--resume and --overwrite contradict each other. Give one of them.")
    with job(quiet) as (reporter, cleanup):
        stop, clock = cleanup.enter_context(StopRequest()), Clock()
        path = output or from_root(lambda: folder.default_folder(name, resume, overwrite))
        claimed = on_root(
            lambda: folder.RunFolder(path, resume=resume, overwrite=overwrite, ours=not output)
        )
        if claimed:
            cleanup.callback(claimed.release)
        with clock.phase("setup"):
            run = _Run(case, path, resume, reporter, clock, cleanup)
        stop.raise_if_pending()
        run.take_over(claimed)
        if case.optimize:
            stop.advice = f" To go on, run the case with -o {shlex.quote(str(path))} --resume."
        return run.execute(stop)


class _Run:
    def __init__(
        self,
        case: Case,
        path: Path,
        resume: bool,
        reporter: Reporter,
        clock: Clock,
        cleanup: ExitStack,
    ) -> None:
        """Does all that may refuse the input, and writes nothing."""
        self._path, self._reporter, self._clock = path, reporter, clock
        if case.title:
            log.info("%s", case.title)
        model = self._model = prepare_model(case, prepare_mesh(case))
        snapshot = None
        if resume and from_root((path / folder.CHECKPOINT).exists):
            snapshot = read_checkpoint(path / folder.CHECKPOINT, model)
        elif resume:
            on_root(lambda: _require_no_results(path))
            log.warning("%s has no checkpoint, so the run starts from the beginning.", path)
        self._resumed = snapshot is not None
        self._start = snapshot.cell_arrays["density"] if snapshot else initial_design(model)
        self._analysis = Analysis(model, clock)
        cleanup.callback(self._analysis.close)
        self._optimization = Optimization(self._analysis, self._start) if case.optimize else None
        if self._optimization:
            cleanup.callback(self._optimization.close)
            if snapshot:
                self._optimization.restore(snapshot)
                log.info("Resuming after %d iterations.", len(self._history))

    @property
    def _history(self) -> list[Row]:
        return self._optimization.progress.history if self._optimization else []

    def take_over(self, claimed: folder.RunFolder) -> None:
        """The starting design may be the earlier run's, so it is copied before that is removed."""
        keep = []
        if isinstance(self._model.case.design.initial, Path) and not self._resumed:
            start = self._model.cells.gather(self._start)
            on_root(lambda: write_initial(self._path, Fields(self._model.layout.mesh, start)))
            keep.append(folder.INITIAL)
        if self._optimization and self._optimization.finished:
            keep.append(folder.VERIFICATION)
        on_root(lambda: claimed.begin(keep=keep))

    def execute(self, stop: StopRequest) -> Result:
        self._reporter.log_to(self._path / folder.LOG)
        self._reporter.record(time.strftime("Started %Y-%m-%d %H:%M:%S %Z."))
        on_root(lambda: write_inputs(self._path, self._model.case, self._model.layout.mesh))
        on_root(lambda: start_history(self._path, self._history))
        try:
            with solver_failures(self._reporter.record_failure):
                interruption = self._optimize(stop)
                if not interruption:
                    with stop.at_once():
                        self._analyse_final_design()
        except Interrupted as abrupt:
            self._save_results("interrupted", str(abrupt))
            raise
        except SolverError as failure:
            with suppress(BucklexError):  # The first cause is the one to report.
                self._save_checkpoint()
            with suppress(BucklexError):
                self._save_results("failed", str(failure))
            raise
        if interruption:
            self._save_results("interrupted")
            raise interruption
        return self._save_results("done")

    def _optimize(self, stop: StopRequest) -> Interrupted | None:
        case, optimization, interruption = self._model.case, self._optimization, None
        while optimization and not optimization.finished and not interruption:
            row = optimization.iterate()
            with self._clock.phase("output"):
                on_root(lambda: append_history(self._path, self._history[-1]))
                self._reporter.show_progress(self._history, case.optimize)
            interruption = stop.pending()
            due = row["iteration"] % case.output.checkpoint_every == 0
            if due or interruption or optimization.stage_finished:
                self._save_checkpoint()
        self._reporter.end_progress()
        return interruption

    def _save_checkpoint(self) -> None:
        if self._optimization and self._optimization.progress.iteration:
            with self._clock.phase("output"):
                snapshot = self._optimization.save()
                write_checkpoint(self._path / folder.CHECKPOINT, self._model, snapshot)

    def _analyse_final_design(self) -> None:
        analysis, design = self._analysis, self._model.case.design
        if self._optimization is None:
            stress_penalty = design.stress_penalty or design.penalty
            analysis.update(self._start, Penalties(design.penalty, stress_penalty))
        elif analysis.density is not self._optimization.density:
            analysis.update(self._optimization.density, self._optimization.penalties)
        analysis.tight_modes()
        warn_of_doubts(analysis, self._optimization.verdicts() if self._optimization else [])

    def _save_results(self, status: str, cause: str | None = None) -> Result:
        ending = Ending(status, cause, self._reporter.warnings)
        return save_results(self._path, self._analysis, self._optimization, ending)


def _require_no_results(path: Path) -> None:
    if (path / folder.FIELDS).exists():
        raise InputError(
            f"{path} holds results but no checkpoint, so there is nothing to resume. "
            "Use --overwrite to replace them, or choose another folder with -o."
        )
