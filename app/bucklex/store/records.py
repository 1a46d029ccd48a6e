"""Reads and writes the files that hold a record: JSON, and NumPy archives with a JSON header.

Each file states its format. What is read is in the present format, whichever the file has.
"""

import json
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from pydantic import TypeAdapter

from bucklex.case.contents import FORMAT
from bucklex.errors import InputError
from bucklex.jsonlike import Json
from bucklex.store import migrate
from bucklex.store.files import DAMAGE, replacing


def read_json(file: Path) -> Json:
    """Reads a summary or a verification. One that is missing or damaged raises one of `DAMAGE`."""
    return migrate.converted(file, json.loads(file.read_bytes()), {})


def write_archive(file: Path, header: object, arrays: Mapping[str, np.ndarray]) -> None:
    """Stores a record as the header of the arrays. It may hold numbers that are not finite."""
    content = TypeAdapter(type(header)).dump_python(header) | {"format": FORMAT}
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
        return TypeAdapter(kind).validate_python(content), arrays
    except DAMAGE:
        raise InputError(f"{file} is missing or damaged. {remedy}") from None
