"""`bucklex compare`: a table of runs, and of the keys in which their cases differ."""

from collections.abc import Sequence
from pathlib import Path

from bucklex.case.overrides import dotted_keys
from bucklex.case.reader import case_tables
from bucklex.case.writer import toml_value
from bucklex.errors import InputError
from bucklex.report.comparison import Outcome, figure_names, label_of
from bucklex.runtime.terminal import printable, say
from bucklex.store.inputs import read_stored_case, stored_digest


def compare_runs(paths: Sequence[Path]) -> None:
    if len(paths) < 2:
        raise InputError("compare takes two or more run folders. Name another.")
    outcomes, cases = list(map(Outcome.of, paths)), list(map(_keys_of, paths))
    rows = [["", *map(str, paths)], ["Verdict", *(outcome.verdict for outcome in outcomes)]]
    for name in figure_names(outcomes):
        rows.append([label_of(name)[0], *(outcome.shown(name) for outcome in outcomes)])
    every_key = dict.fromkeys(key for case in cases for key in case)
    by_key = ([key, *(case.get(key, "-") for case in cases)] for key in every_key)
    differing = [row for row in by_key if len(set(row[1:])) > 1]
    lines = _aligned(rows + differing)
    heading = "Their cases differ in these keys:" if differing else "Their cases are the same."
    say("\n".join([*lines[: len(rows)], "", heading, *lines[len(rows) :]]))


def _keys_of(path: Path) -> dict[str, str]:
    """The resolved case by dotted key. The folder's copy of a file goes by what it holds."""
    keys = {}
    for key, value in dotted_keys(case_tables(read_stored_case(path))):
        is_copy = isinstance(value, str) and Path(value).is_relative_to(path.absolute())
        keys[key] = f"contents {stored_digest(Path(value))[:8]}" if is_copy else toml_value(value)
    return keys


def _aligned(rows: list[list[str]]) -> list[str]:
    rows = [[printable(text).replace("\n", "\\n") for text in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["   ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
