"""history.csv, a row an iteration, and modes.csv, a row for each mode of each iteration."""

import csv
import io
from collections.abc import Sequence
from pathlib import Path

from bucklex.case.tables.limits import KEYED_RESPONSES
from bucklex.case.tables.stage import Stage
from bucklex.errors import InputError
from bucklex.optimize.row import Row
from bucklex.store import folder, ledger
from bucklex.store.files import write_text, writing

COLUMNS = (
    *("stage", "iteration", "volume_fraction", "compliance", "load_factor", "seconds"),
    *("feasible", "change", "greyness", "beta", "penalty", "modes"),
    *("objective", "max_stress", "tangent_factorizations", "coarsen", "cells"),
)
_COUNTS = ("stage", "iteration", "feasible", "modes", "tangent_factorizations", "coarsen", "cells")
_RESPONSE = "responses."  # With a name after it, the column of a further response.
_MODE_COLUMNS = ("stage", "iteration", "mode", "load_factor", "track", "mac")


def csv_text(rows: Sequence[tuple[object, ...]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()


def _further_responses(stages: Sequence[Stage]) -> list[str]:
    return sorted({name for stage in stages for name in stage.responses} - KEYED_RESPONSES)


def _tables(rows: list[Row], further: list[str]) -> dict[str, Sequence[tuple[object, ...]]]:
    modes = [
        (row["stage"], row["iteration"], number, *mode)
        for row in rows
        for number, mode in enumerate(
            zip(row["load_factors"], row["tracks"], row["macs"], strict=True), start=1
        )
    ]
    return {
        folder.HISTORY: [
            (*map(row.get, COLUMNS), *map(row.get("responses", {}).get, further)) for row in rows
        ],
        folder.MODE_HISTORY: modes,
    }


def start_history(path: Path, rows: list[Row], stages: Sequence[Stage]) -> None:
    """Replaces the files. On resuming, that drops the rows that came after the checkpoint."""
    further = _further_responses(stages)
    headers = (*COLUMNS, *(_RESPONSE + name for name in further)), _MODE_COLUMNS
    for (name, table), header in zip(_tables(rows, further).items(), headers, strict=True):
        write_text(path / name, csv_text([header, *table]))
        ledger.adopt(path / name, growing=True)


def append_history(path: Path, row: Row, stages: Sequence[Stage]) -> None:
    for name, table in _tables([row], _further_responses(stages)).items():
        with writing(path / name), (path / name).open("a", encoding="utf-8") as file:
            file.write(csv_text(table))


def read_history(path: Path) -> list[Row]:
    """The rows, as far as the two files hold them."""
    rows: dict[tuple[int, int], Row] = {
        (row["stage"], row["iteration"]): row
        | {"load_factors": [], "tracks": [], "responses": _responses_in(row)}
        for row in _read(path / folder.HISTORY)
    }
    for mode in _read(path / folder.MODE_HISTORY):
        row = rows[mode["stage"], mode["iteration"]]
        row["load_factors"].append(mode["load_factor"])
        row["tracks"].append(mode["track"])
    return list(rows.values())


def read_columns(path: Path) -> list[Row]:
    """The rows of history.csv alone, with None for an empty or a missing column."""

    def typed(column: str, value: float | None) -> float | None:
        return int(value) if value is not None and column in _COUNTS else value

    try:
        rows = _read(path / folder.HISTORY)
    except (OSError, ValueError, TypeError):
        raise InputError(
            f"{path / folder.HISTORY} is missing or damaged. Write it again with --resume."
        ) from None
    columns = [*COLUMNS, *sorted({key for row in rows for key in row if key.startswith(_RESPONSE)})]
    return [{column: typed(column, row.get(column)) for column in columns} for row in rows]


def _responses_in(row: Row) -> Row:
    return {key.removeprefix(_RESPONSE): row[key] for key in row if key.startswith(_RESPONSE)}


def _read(file: Path) -> list[Row]:
    with file.open(encoding="utf-8", newline="") as lines:
        rows = list(csv.DictReader(lines))
    return [{key: float(text) for key, text in row.items() if text} for row in rows]
