"""Reads and writes typed records: summary.json, verification.json, and the headers of archives.

Each file states its format. What is read is in the present format, whichever the file has.
"""

import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import cache
from pathlib import Path
from typing import cast

import numpy as np
from pydantic import TypeAdapter

from bucklex.case.contents import FORMAT
from bucklex.errors import InputError
from bucklex.jsonlike import Json, JsonValue
from bucklex.responses.results.summary import Summary, Verification
from bucklex.store import folder, migrate
from bucklex.store.files import DAMAGE, replacing, write_text


def as_json(value: object) -> JsonValue:
    """A record as plain values, without the keys whose `WrittenWith` field is empty."""
    if is_dataclass(value):
        written = {}
        for field in fields(value):
            marks = getattr(field.type, "__metadata__", ())
            if all(getattr(value, m.name or field.name) not in (None, (), [], {}) for m in marks):
                written[field.name] = as_json(getattr(value, field.name))
        return written
    if isinstance(value, Mapping):
        return {key: as_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_json(item) for item in value]
    return value


@cache
def _adapter(kind: type) -> TypeAdapter[JsonValue]:
    return TypeAdapter(kind)


def from_json[R](kind: type[R], values: Json) -> R:
    """Validates a record. Raises ValueError if the values are not those of one."""
    record: R = _adapter(cast(type, kind)).validate_python(values)
    return record


def file_contents(record: Summary | Verification) -> Json:
    return {"format": FORMAT, **as_json(record)}


def write_record(file: Path, record: Summary | Verification) -> None:
    write_text(file, json.dumps(file_contents(record), indent=2, allow_nan=False) + "\n")


def read_summary(path: Path) -> Summary:
    """Reads the summary of a finished run, and refuses any other folder."""
    if not (summary := summary_if_any(path)):
        raise InputError(
            f"{path} has no readable {folder.SUMMARY}. Name the folder of a finished run."
        )
    if summary.status != "done":
        raise InputError(
            f"the run in {path} is not finished ({summary.status}). Finish it with --resume."
        )
    return summary


def summary_if_any(path: Path) -> Summary | None:
    """Reads the summary. A thickened design has none, nor has a run that was killed."""
    with suppress(*DAMAGE):
        return from_json(Summary, read_json(path / folder.SUMMARY))
    return None


def verification_if_any(path: Path) -> Verification | None:
    with suppress(*DAMAGE):
        return from_json(Verification, read_json(path / folder.VERIFICATION))
    return None


def read_json(file: Path) -> Json:
    """Reads a summary or a verification. One that is missing or damaged raises one of `DAMAGE`."""
    return migrate.converted(file, json.loads(file.read_bytes()), {})


def write_archive(file: Path, header: object, arrays: Mapping[str, np.ndarray]) -> None:
    """Stores a record as the header of the arrays. It may hold numbers that are not finite."""
    content = _adapter(cast(type, type(header))).dump_python(header) | {"format": FORMAT}
    text = np.array(json.dumps(content).encode())
    with replacing(file) as partial:
        np.savez(partial, header=text, allow_pickle=False, **arrays)


def read_archive[T](file: Path, kind: type[T], remedy: str) -> tuple[T, dict[str, np.ndarray]]:
    """Reads the header, as a record of that kind, and the arrays. The remedy is for damage."""
    try:
        with np.load(file, allow_pickle=False) as archive:
            arrays = dict(archive)
        content = migrate.converted(file, json.loads(arrays.pop("header").tobytes()), arrays)
        del content["format"]
        return from_json(kind, content), arrays
    except DAMAGE:
        raise InputError(f"{file} is missing or damaged. {remedy}") from None
