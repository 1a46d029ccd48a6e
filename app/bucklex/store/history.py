"""history.csv, with a row for each iteration, and modes.csv, with one for each of its modes."""

import csv
import io
from collections.abc import Sequence
from pathlib import Path
from typing import cast

from bucklex.case.tables.limits import KEYED_RESPONSES
from bucklex.case.tables.stage import Stage
from bucklex.errors import InputError
from bucklex.jsonlike import Json
from bucklex.optimize.progress import Row
from bucklex.store import folder, ledger
from bucklex.store.files import write_text, writing

_COLUMNS = (
    *("stage", "iteration", "volume_fraction", "compliance", "load_factor", "seconds"),
    *("feasible", "change", "greyness", "beta", "penalty", "modes"),
    *("objective", "max_stress", "tangent_factorizations", "coarsen", "cells"),
)
_COUNTS = {"stage", "iteration", "feasible", "modes", "tangent_factorizations", "coarsen", "cells"}
_COUNTS |= {"mode", "track"}
_RESPONSE = "responses."  # With a name after it, the column of a further response.
_MODE_COLUMNS = ("stage", "iteration", "mode", "load_factor", "track", "mac")


def csv_text(rows: Sequence[tuple[object, ...]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()


def _tables(rows: list[Row], stages: Sequence[Stage]) -> dict[str, list[tuple[object, ...]]]:
    """The header and the lines of each file, by its name."""
    further = sorted({name for stage in stages for name in stage.responses} - KEYED_RESPONSES)
    iterations: list[tuple[object, ...]] = [(*_COLUMNS, *(_RESPONSE + name for name in further))]
    modes: list[tuple[object, ...]] = [_MODE_COLUMNS]
    for row in rows:
        iterations.append((*map(row.get, _COLUMNS), *map(row["responses"].get, further)))
        tracked = zip(row["load_factors"], row["tracks"], row["macs"], strict=True)
        modes += [(row["stage"], row["iteration"], n, *mode) for n, mode in enumerate(tracked, 1)]
    return {folder.HISTORY: iterations, folder.MODE_HISTORY: modes}


def start_history(path: Path, rows: list[Row], stages: Sequence[Stage]) -> None:
    """Replaces the files. On resuming, that drops the rows that came after the checkpoint."""
    for name, table in _tables(rows, stages).items():
        write_text(path / name, csv_text(table))
        ledger.adopt(path / name, growing=True)


def append_history(path: Path, row: Row, stages: Sequence[Stage]) -> None:
    for name, table in _tables([row], stages).items():
        with writing(path / name), (path / name).open("a", encoding="utf-8") as file:
            file.write(csv_text(table[1:]))


def read_history(path: Path) -> list[Row]:
    """Reads both files back into the optimizer's rows."""
    rows: dict[tuple[int, int], Json] = {}
    for row in read_columns(path):
        responses = {
            column.removeprefix(_RESPONSE): value
            for column, value in row.items()
            if column.startswith(_RESPONSE) and value is not None
        }
        modes: Json = {"load_factors": [], "tracks": [], "macs": []}
        rows[row["stage"], row["iteration"]] = row | modes | {"responses": responses}
    for mode in _read(path / folder.MODE_HISTORY, _MODE_COLUMNS):
        for column in ("load_factor", "track", "mac"):
            rows[mode["stage"], mode["iteration"]][f"{column}s"].append(mode[column])
    return cast(list[Row], list(rows.values()))


def read_columns(path: Path) -> list[Json]:
    """Reads the rows of history.csv alone, with None for an empty or a missing column."""
    return _read(path / folder.HISTORY, _COLUMNS)


def _read(file: Path, columns: Sequence[str]) -> list[Json]:
    try:
        with file.open(encoding="utf-8", newline="") as lines:
            return [
                dict.fromkeys(columns) | {key: _number(key, text) for key, text in row.items()}
                for row in csv.DictReader(lines)
            ]
    except (OSError, ValueError, TypeError):
        raise InputError(f"{file} is missing or damaged. Write it again with --resume.") from None


def _number(column: str, text: str | None) -> float | None:
    if not text:
        return None
    return int(float(text)) if column in _COUNTS else float(text)
