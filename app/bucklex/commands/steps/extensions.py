"""`--extend`: imports the user's module, and finds its extensions."""

import importlib
import runpy
from collections.abc import Iterable
from pathlib import Path

from bucklex.errors import InputError
from bucklex.extension import Extension, describe_failure


def load_extensions(names: Iterable[str]) -> list[Extension]:
    """The extensions in those Python files, or modules that can be imported."""
    found: list[Extension] = []
    for name in names:
        is_file = name.lower().endswith(".py") or "/" in name
        if is_file and not Path(name).is_file():
            raise InputError(f"--extend {name}: there is no such file.")
        try:
            members = runpy.run_path(name) if is_file else vars(importlib.import_module(name))
        except Exception as error:
            raise InputError(f"--extend {name}{describe_failure(error, name)}") from None
        if not (defined := [value for value in members.values() if isinstance(value, Extension)]):
            raise InputError(
                f"--extend {name}: it has no extension. Add `extension = bucklex.Extension()`, "
                "and decorate your functions with it."
            )
        found += defined
    return list(dict.fromkeys(found))
