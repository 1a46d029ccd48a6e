"""summary.json and verification.json, to and from their typed records."""

import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import cache
from pathlib import Path
from typing import cast

from pydantic import TypeAdapter

from bucklex.case.contents import FORMAT
from bucklex.errors import InputError
from bucklex.jsonlike import Json, JsonValue
from bucklex.responses.results.summary import Summary, Verification
from bucklex.store import folder
from bucklex.store.files import DAMAGE, write_text
from bucklex.store.records import read_json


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
    """Raises ValueError if the values are not those of that record."""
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
    """A thickened design has no summary, nor has a run that was killed."""
    with suppress(*DAMAGE):
        return from_json(Summary, read_json(path / folder.SUMMARY))
    return None


def verification_if_any(path: Path) -> Verification | None:
    with suppress(*DAMAGE):
        return from_json(Verification, read_json(path / folder.VERIFICATION))
    return None
