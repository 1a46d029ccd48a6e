"""The public functions. The solvers are imported only when one of them is needed."""

from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from bucklex.case.reader import read_case
from bucklex.case.schema import Case
from bucklex.errors import InputError
from bucklex.extension import Extension
from bucklex.result import Result


def load_case(path: str | PathLike[str], overrides: Mapping[str, Any] | None = None) -> Case:
    """Reads a case file. `overrides` maps dotted keys to values, as `--set` does."""
    return read_case(Path(path), overrides or {})


def run(
    case: Case,
    output: str | PathLike[str] | None = None,
    *,
    resume: bool = False,
    overwrite: bool = False,
    quiet: bool = False,
    extensions: Iterable[Extension] = (),
) -> Result:
    """Analyses the case, or optimizes it if it has stages, and writes the run folder.

    Without `output`, that is a new folder under results/. `quiet` prints warnings only.
    Under MPI, call it on every rank. Raises InputError, SolverError or Interrupted.
    """
    if not isinstance(case, Case):
        raise InputError("run takes a Case. Read a case file with bucklex.load_case(path).")
    added: list[Any] = list(extensions) if isinstance(extensions, Iterable) else [None]
    if not all(isinstance(extension, Extension) for extension in added):
        raise InputError("extensions takes a list of bucklex.Extension objects.")
    from bucklex.jobs.run import run_case

    folder = None if output is None else Path(output)
    return run_case(
        case, folder, case.title, resume=resume, overwrite=overwrite, quiet=quiet, extensions=added
    )
