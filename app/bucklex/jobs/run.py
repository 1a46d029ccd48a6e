"""`bucklex run`: analyse or optimize a case into a run folder."""

import logging
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import numpy as np

from bucklex.analysis.responses import Analysis, Penalties
from bucklex.case.schema import Case
from bucklex.errors import BucklexError, InputError, Interrupted, SolverError
from bucklex.jobs.advice import warn_of_doubts
from bucklex.jobs.initial import initial_design
from bucklex.jobs.prepare import prepare_mesh, prepare_model
from bucklex.jobs.scope import job, solver_failures
from bucklex.model.model import Model
from bucklex.optimize.loop import Optimization
from bucklex.optimize.row import Row
from bucklex.output import folder
from bucklex.output.checkpoint import read_checkpoint, write_checkpoint
from bucklex.output.console import Reporter
from bucklex.output.fields import Fields, write_fields
from bucklex.output.history import COLUMNS, append_history, start_history
from bucklex.output.inputs import write_inputs
from bucklex.output.summary import analysed_figures, blank_summary, recorded_figures, write_summary
from bucklex.result import Result
from bucklex.runtime.clock import Clock
from bucklex.runtime.parallel import IS_ROOT, from_root, on_root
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
        claimed = on_root(lambda: folder.RunFolder(path, resume=resume, overwrite=overwrite))
        if claimed:
            cleanup.callback(claimed.release)
        with clock.phase("setup"):
            run = _Run(case, path, resume, reporter, clock, cleanup)
        stop.raise_if_pending()
        on_root(lambda: claimed.begin())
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
        elif resume and case.optimize:
            log.warning("%s has no checkpoint, so the run starts from the beginning.", path)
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

    def execute(self, stop: StopRequest) -> Result:
        self._reporter.log_to(self._path / folder.LOG)
        self._reporter.record(time.strftime("Started %Y-%m-%d %H:%M:%S %Z."))
        on_root(lambda: write_inputs(self._path, self._model.case, self._model.layout.mesh))
        on_root(lambda: start_history(self._path, self._history))
        try:
            with solver_failures(self._reporter.record_failure):
                interruption = self._optimize(stop)
                if not interruption:
                    self._analyse_final_design()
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
        if self._optimization and self._history:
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
        """The numbers are saved before any picture is tried."""
        model, path, history = self._model, self._path, self._history
        analysed = status != "failed"
        summary = blank_summary(model, status) | self._figures(analysed)
        with self._clock.phase("output"):
            fields = self._gather_fields(analysed)
            has_design = summary["compliance"] is not None
            if has_design:
                on_root(lambda: write_fields(path, fields))
        summary |= {"warnings": self._reporter.warnings, "seconds": self._clock.report()}
        summary = from_root(lambda: summary | ({"error": cause} if cause else {}))
        on_root(lambda: write_summary(path, summary))
        if has_design and status != "interrupted" and model.case.output.pictures:
            on_root(lambda: _draw(path, model, fields, summary, history))
        if status == "done":
            _announce(summary, path)
        rows = [{column: row[column] for column in COLUMNS} for row in history]
        return Result(path, summary, from_root(lambda: fields.shaped_density), rows)

    def _figures(self, analysed: bool) -> dict[str, Any]:
        figures: dict[str, Any] = {"iterations": len(self._history)}
        if not analysed:
            return figures | (recorded_figures(self._history[-1]) if self._history else {})
        verdicts = self._optimization.verdicts() if self._optimization else []
        return (
            figures
            | analysed_figures(self._analysis)
            | {
                "converged": self._optimization is None
                or (self._optimization.finished and self._optimization.converged),
                "feasible": all(verdict.met for verdict in verdicts),
                "limits": [verdict._asdict() for verdict in verdicts],
            }
        )

    def _gather_fields(self, analysed: bool) -> Fields:
        model, analysis = self._model, self._analysis
        density = model.cells.gather(
            self._optimization.density if self._optimization else self._start
        )
        if not analysed:
            return on_root(lambda: Fields(model.layout.mesh, density))
        modes = analysis.modes.vectors if analysis.modes else model.noise(0, 0)
        vectors = model.gather_vectors(np.column_stack([analysis.statics.displacement, modes]))

        def on_corners() -> Fields:
            u, *shapes = np.moveaxis(vectors[: len(model.layout.mesh.points)], -1, 0)
            # Largest component 1, which also settles the sign.
            shapes = [shape / (shape.flat[np.abs(shape).argmax()] or 1) for shape in shapes]
            return Fields(model.layout.mesh, density, u, shapes)

        return on_root(on_corners)


def _draw(
    path: Path, model: Model, fields: Fields, summary: dict[str, Any], history: list[Row]
) -> None:
    # Only rank 0 needs matplotlib, which is slow to load.
    from bucklex.output.pictures import write_pictures
    from bucklex.output.views import marks_of

    write_pictures(path, fields, marks_of(model.case, model.layout), summary, history)


def _announce(summary: dict[str, Any], path: Path) -> None:
    log.info(
        "Volume fraction %.4f, compliance %.6g.", summary["volume_fraction"], summary["compliance"]
    )
    if factors := summary["load_factors"]:
        listed = ", ".join(f"{factor:.6g}" for factor in factors[:6]) + ", ..." * (len(factors) > 6)
        log.info("Load factors%s: %s", " (certified)" * summary["certified"], listed)
    if summary["limits"]:
        ending = "converged" if summary["converged"] else "stopped at its iteration limit"
        verdict = "meets every limit" if summary["feasible"] else "is INFEASIBLE"
        log.info("The run %s, and the design %s.", ending, verdict)
    pictures = sorted(picture.name for picture in path.glob("*.png")) if IS_ROOT else []
    log.info(
        "Results are in %s%s.", path, f", with the pictures {', '.join(pictures)}" * bool(pictures)
    )
