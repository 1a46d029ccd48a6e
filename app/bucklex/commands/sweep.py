"""`bucklex sweep`: a run for each value of one key."""

import re
import shlex
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path

from bucklex.case.overrides import parse_values, touches
from bucklex.case.reader import read_case
from bucklex.case.schema import Case, variant
from bucklex.case.writer import toml_value
from bucklex.commands.run import run_case
from bucklex.errors import BucklexError, InputError, SolverError
from bucklex.extension import Extension
from bucklex.report.comparison import Outcome
from bucklex.report.page.sweep import CSV, PAGE, Point, write_sweep
from bucklex.runtime.parallel import from_root, on_root
from bucklex.runtime.terminal import say
from bucklex.store import folder

_MOST_VALUES = 200
_OF_THE_DOMAIN = [("mesh", "size"), ("mesh", "file"), ("mesh", "unit"), ("design", "initial")]


def sweep_case(
    file: Path,
    values: str,
    settings: Mapping[str, object],
    output: Path | None,
    *,
    resume: bool,
    overwrite: bool,
    fresh: bool,
    extensions: Iterable[Extension],
) -> None:
    """Runs the case for each value of `KEY=V1,V2,...`. A run that fails does not end the sweep."""
    key, listed = parse_values(values)
    if len(listed) > _MOST_VALUES:
        raise InputError(f"{key}: a sweep takes at most {_MOST_VALUES} values. Give fewer.")
    cases = [read_case(file, {**settings, key: value}) for value in listed]
    path = from_root(partial(_folder, file, output, resume or overwrite))
    fresh = fresh or any(touches(key, keys) for keys in _OF_THE_DOMAIN)
    points: list[Point] = []
    start, failed = None, []
    for number, (value, case) in enumerate(zip(listed, cases, strict=True), start=1):
        text = toml_value(value)
        run = path / f"{number}-{re.sub(r'[^\w.+-]+', '_', text)[:40].strip('_.')}"
        say(f"Run {number} of {len(cases)}: {key} = {text}")
        is_resumed = resume and bool(case.optimize)  # An analysis has no checkpoint.
        try:
            run_case(
                _started_from(case, start),
                run,
                file.stem,
                resume=is_resumed,
                overwrite=overwrite or (resume and not is_resumed),
                quiet=False,
                extensions=extensions,
                advice=f" To go on, repeat the command with -o {shlex.quote(str(path))} --resume.",
            )
        except SolverError as error:
            say(f"WARNING: that run failed: {error}", warns=True)
            failed.append(text)
        except InputError as error:
            raise InputError(f"with {key} = {text}: {error}") from None
        if outcome := from_root(partial(_outcome_if_any, run)):
            points.append(Point(value, run, outcome))
            on_root(partial(write_sweep, path, case.title or file.stem, key, points))
            start = run if outcome.is_feasible and not fresh else start
    if points:
        say(f"The table is {path / CSV}. Open {path / PAGE}.")
    if failed:
        raise SolverError(f"the runs with {key} = {', '.join(failed)} failed. See their logs.")


def _folder(file: Path, output: Path | None, is_continued: bool) -> Path:
    if not output and is_continued:
        raise InputError("to resume or to overwrite a sweep, name its folder with -o.")
    path = output or folder.default_folder(f"{file.stem}-sweep", resume=False, overwrite=False)
    if not is_continued and any((path / name).exists() for name in (CSV, PAGE)):
        raise InputError(
            f"{path} holds an earlier sweep. Add --resume to go on with it or --overwrite to "
            "replace it, or choose another folder with -o."
        )
    return path


def _started_from(case: Case, run: Path | None) -> Case:
    return variant(case, design={"initial": run.absolute()}) if run and case.optimize else case


def _outcome_if_any(run: Path) -> Outcome | None:
    """A run that failed before it began has none."""
    try:
        return Outcome.of(run)
    except BucklexError:
        return None
