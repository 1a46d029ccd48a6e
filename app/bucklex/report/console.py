"""What a run says: a live progress bar on a terminal, and plain lines anywhere else."""

import logging
import sys
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import timedelta
from pathlib import Path
from statistics import median

from rich.console import Console
from rich.progress import BarColumn, Progress

from bucklex.case.tables.stage import Stage
from bucklex.diagnostics.words import with_responses
from bucklex.errors import BucklexError, SolverError
from bucklex.optimize.progress import Row, metrics_in
from bucklex.runtime.doubts import collecting_doubts
from bucklex.runtime.parallel import IS_ROOT
from bucklex.runtime.terminal import printable, say
from bucklex.store import ledger
from bucklex.store.files import write_text

_PACKAGE_LOG = logging.getLogger("bucklex")
_VERDICT = "Verdict: "


class Reporter(logging.Handler):
    """Takes the package's log to the screen and to the run's log file. Only rank 0 speaks."""

    def __init__(self, quiet: bool) -> None:
        super().__init__()
        self.warnings: list[str] = []
        self.doubts: list[str] = []
        self._quiet = quiet
        self.file: Path | None = None  # The log file, once the run has a folder.
        self._unwritten: list[str] = []
        self._bar: Progress | None = None

    def emit(self, record: logging.LogRecord) -> None:
        text, warns = printable(record.getMessage()), record.levelno >= logging.WARNING
        if warns and text in self.warnings:  # Each mesh of a run may find the same fault.
            return
        if warns:
            self.warnings.append(text)
        self._say(f"WARNING: {text}" if warns else text, warns)

    def record(self, line: str) -> None:
        """Writes to the log file only. Lines wait for the run's folder, or for room on the disk."""
        if not IS_ROOT:
            return
        self._unwritten.append(line + "\n")
        if self.file:
            with suppress(OSError), self.file.open("a", encoding="utf-8") as file:
                file.writelines(self._unwritten)
                self._unwritten.clear()

    def open_log_with(self, verdict: str) -> None:
        """Makes the verdict the first line of the log file, instead of an earlier one."""
        if IS_ROOT and self.file:
            with suppress(OSError, SolverError):
                text = self.file.read_text("utf-8", errors="replace")
                rest = text.partition("\n\n")[2] if text.startswith(_VERDICT) else text
                write_text(self.file, f"{_VERDICT}{printable(verdict)}\n\n{rest}")
                ledger.adopt(self.file, growing=True)

    def record_failure(self, error: BaseException) -> None:
        """Records an error, with its traceback if we did not foresee it."""
        if isinstance(error, BucklexError):
            self.record(printable(f"error: {error}"))
        else:
            self.record("".join(traceback.format_exception(error)))

    def show_progress(self, history: list[Row], stages: Sequence[Stage], name: str = "") -> None:
        """Shows the last row. A `name` is shown instead of the stage's number."""
        row = history[-1]
        planned = stages[row["stage"] - 1].iterations
        metrics = with_responses(metrics_in(row))
        pace = median(past["seconds"] for past in history[-min(10, row["iteration"]) :])
        left = timedelta(seconds=round(pace * (planned - row["iteration"])))
        name = name or f"stage {row['stage']}/{len(stages)}"
        step = f"{name} {row['iteration']:4d}/{planned}"
        line = f"{step}  {metrics}  {row['seconds']:.2f} s  stage time remaining {left}"
        if self._quiet or not (IS_ROOT and sys.stdout.isatty()):
            self._say(line, warns=False)
            return
        self.record(line)
        if self._bar is None:
            columns = "{task.description}", BarColumn(), "{task.fields[text]}"
            self._bar = Progress(*columns, console=Console(), transient=True, auto_refresh=False)
            self._task = self._bar.add_task(step, text="")
            self._bar.start()
        text = f"{metrics}  {left} left"
        done = row["iteration"]
        self._bar.update(
            self._task, description=step, total=planned, completed=done, text=text, refresh=True
        )

    def end_progress(self) -> None:
        if self._bar:
            self._bar.stop()
            self._bar = None

    def _say(self, line: str, warns: bool) -> None:
        self.record(line)
        if IS_ROOT and (warns or not self._quiet):
            say(line, warns=warns)


@contextmanager
def reporting(quiet: bool) -> Iterator[Reporter]:
    reporter, level = Reporter(quiet), _PACKAGE_LOG.level
    _PACKAGE_LOG.addHandler(reporter)
    _PACKAGE_LOG.setLevel(min(_PACKAGE_LOG.getEffectiveLevel(), logging.INFO))
    try:
        with collecting_doubts() as reporter.doubts:
            yield reporter
    finally:
        reporter.end_progress()
        _PACKAGE_LOG.removeHandler(reporter)
        _PACKAGE_LOG.setLevel(level)
