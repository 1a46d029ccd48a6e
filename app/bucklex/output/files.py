"""Writing a file so that it is either whole or as it was."""

import os
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bucklex.errors import SolverError

# What reading a missing or damaged .npz archive can raise.
DAMAGE = (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error)


def partial_path(path: Path) -> Path:
    return path.with_name(f".partial-{path.name}")


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Explains a failure to write the path."""
    try:
        yield
    except OSError as error:
        raise SolverError(
            f"cannot write {path}: {error.strerror or error}. Files written before are whole. "
            "Make room on the disk; a run then goes on with --resume."
        ) from error


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Gives a path to write to, which takes the file's place once it is safely on the disk."""
    partial = partial_path(path)
    with writing(path):
        try:
            yield partial
            with partial.open("rb") as written:
                os.fsync(written.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as partial:
        partial.write_text(text, encoding="utf-8", errors="replace")
