"""The public functions. The solvers are imported only when one of them is needed."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from bucklex.case.reader import read_case
from bucklex.case.schema import Case, require_case
from bucklex.errors import InputError
from bucklex.extension import Extension, checked_extensions
from bucklex.step import Callback

if TYPE_CHECKING:
    from bucklex.result import Result


def load_case(path: str | PathLike[str], overrides: Mapping[str, object] | None = None) -> Case:
    """Reads a case file.

    Args:
        path: The TOML file. Paths inside it are relative to its folder.
        overrides: Values by dotted key, as `--set` takes them: `{"mesh.cells": [80, 40]}`.

    Raises:
        InputError: The file is missing, or does not state a valid case.
    """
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

    Under MPI, call it on every rank.

    Args:
        case: The problem, from `load_case` or `Case`.
        output: The run folder. By default it is a new folder under `results/`.
        resume: Continues the run in that folder from its checkpoint.
        overwrite: Replaces the run in that folder.
        quiet: Prints warnings only.
        extensions: The physics of your own that the case uses.
        callback: It is given a `Step` after each iteration of a stage. An error that it raises
            ends the run, which can be resumed, and is raised from here.

    Raises:
        InputError: The case or the folder was refused, and nothing was solved.
        SolverError: A computation failed, or a file could not be written.
        Interrupted: A signal stopped the run, which has saved its state.
    """
    require_case(case, "run")
    added = checked_extensions(extensions)
    if not (callback is None or callable(callback)):
        raise InputError("callback takes a function of one argument, the step.")
    from bucklex.commands.run import CallbackFailure, run_case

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
        cause = failure.__cause__ or failure
    else:
        return open_run(folder, extensions=added)
    raise cause


def open_run(path: str | PathLike[str], *, extensions: Iterable[Extension] = ()) -> Result:
    """Reads the result of a finished run. Under MPI, call it on every rank.

    Args:
        path: The run folder.
        extensions: The extensions that the run had. Only `Result.verify` needs them.
    """
    from bucklex.result import read_run

    return read_run(Path(path), checked_extensions(extensions))
