"""Reads and writes case files."""

import shlex
from collections.abc import Callable, Mapping
from pathlib import Path

from pydantic import ValidationError

from bucklex.case.mesh_formats import format_of
from bucklex.case.messages import explain
from bucklex.case.overrides import apply_override, touches
from bucklex.case.schema import Case
from bucklex.case.text import line_of, parse, read_text
from bucklex.errors import InputError
from bucklex.jsonlike import Json


def read_case(
    path: Path,
    overrides: Mapping[str, object],
    draft: bool = False,
    convert: Callable[[Json], Json] | None = None,
) -> Case:
    """Reads a case file. `convert` may change its tables before the overrides do."""
    if format_of(path).suffixes:
        raise InputError(
            f"{path} is a part, not a case. Write a case for it with: bucklex init "
            f"{shlex.quote(str(path))}"
        )
    text = read_text(path)
    tables = convert(parse(text, path)) if convert else parse(text, path)
    for key, value in overrides.items():
        apply_override(tables, key, value)
    try:
        return Case.from_tables(tables, path.absolute().parent, draft)
    except ValidationError as error:
        key_path, message = explain(error)
        overridden = [key for key in overrides if touches(key, key_path)]
        if overridden:
            source = f"{path} with --set {overridden[0]}"
        elif line := line_of(text, key_path):
            source = f"{path}, line {line}"
        else:
            source = str(path)
        raise InputError(f"{source}: {message}") from None


def case_tables(case: Case) -> Json:
    tables = case.model_dump(mode="json", exclude_none=True)
    return {name: table for name, table in tables.items() if table != []}
