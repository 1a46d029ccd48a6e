"""Writing a file so that it is either whole or as it was."""

import os
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from bucklex.errors import InputError, SolverError
from bucklex.store import ledger

# What reading a missing or damaged .npz archive can raise.
DAMAGE = (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error)

_WAITING = ContextVar[list[Path] | None]("waiting", default=None)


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
def writing_for_user(what: Path | str, remedy: str) -> Iterator[None]:
    """Refuses an output that the user has named, if it cannot be written."""
    try:
        yield
    except (OSError, SolverError) as error:
        cause = getattr(error.__cause__ or error, "strerror", error)
        raise InputError(f"cannot write {what}: {cause}. {remedy}") from None


@contextmanager
def replacing(path: Path, *, is_users: bool = False) -> Iterator[Path]:
    """Gives a path to write to, which replaces the file once it is safely on the disk.

    In a run folder it is entered in the ledger, unless it `is_users`.
    """
    partial = partial_path(path)
    with writing(path):
        try:
            yield partial
            with partial.open("rb") as written:
                os.fsync(written.fileno())
            if is_users:
                partial.replace(path)
            elif (waiting := _WAITING.get()) is None:
                _swap_in([path])
            else:
                waiting.append(path)
        except BaseException:
            partial.unlink(missing_ok=True)
            raise


@contextmanager
def together() -> Iterator[list[Path]]:
    """The files that are written in this time replace the old ones at its end, or none does."""
    token = _WAITING.set(waiting := list[Path]())
    try:
        yield waiting
        with writing(waiting[-1]):
            _swap_in(waiting)
    finally:
        _WAITING.reset(token)
        for path in waiting:
            partial_path(path).unlink(missing_ok=True)


def _swap_in(paths: list[Path]) -> None:
    for path in paths:
        ledger.make_way(path, partial_path(path))
    for path in paths:
        partial_path(path).replace(path)


def write_text(path: Path, text: str, *, is_users: bool = False) -> None:
    with replacing(path, is_users=is_users) as partial:
        partial.write_text(text, encoding="utf-8", errors="replace")
