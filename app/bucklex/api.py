"""The public functions. The solvers are imported only when one of them is needed."""

from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path

from bucklex.case.reader import read_case
from bucklex.case.schema import Case, require_case
from bucklex.errors import InputError
from bucklex.extension import Extension, checked_extensions
from bucklex.result import Result
from bucklex.step import Callback


def load_case(path: str | PathLike[str], overrides: Mapping[str, object] | None = None) -> Case:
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
    callback: Callback | None = None,
) -> Result:
    """Analyses the case, or optimizes it if it has stages, and writes the run folder.

    Without `output`, that is a new folder under results/. `quiet` prints warnings only.
    `callback` gets a Step after each iteration of a stage. An error that it raises ends the run,
    which can be resumed, and is raised from here.
    Under MPI, call it on every rank. Raises InputError, SolverError or Interrupted.
    """
    require_case(case, "run")
    added = checked_extensions(extensions)
    if not (callback is None or callable(callback)):
        raise InputError("callback takes a function of one argument, the step.")
    from bucklex.jobs.callback import CallbackFailure
    from bucklex.jobs.run import run_case

    try:
        folder = run_case(
            case,
            None if output is None else Path(output),
            case.title,
            resume=resume,
            overwrite=overwrite,
            quiet=quiet,
            extensions=added,
            callback=callback,
        )
    except CallbackFailure as failure:
        own = failure.__cause__ or failure
    else:
        return open_run(folder, extensions=added)
    raise own


def open_run(path: str | PathLike[str], *, extensions: Iterable[Extension] = ()) -> Result:
    """The result of a finished run. `Result.verify` needs the extensions that it had.

    Under MPI, call it on every rank.
    """
    added = checked_extensions(extensions)
    from bucklex.jobs.stored_run import read_run
    from bucklex.runtime.parallel import from_root

    summary, history, fields = from_root(lambda: read_run(Path(path)))
    return Result(Path(path), summary, fields.shaped_density.copy(), history, fields, added)
