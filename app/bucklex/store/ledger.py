"""Which files in a run folder are as a run wrote them. No other is ever replaced or deleted.

The ledger has the SHA-256 digests that each file may have.
A file's new digest is entered before it takes the old one's place, so a kill loses nothing.
"""

import hashlib
import itertools
import logging
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ValidationError

log = logging.getLogger(__name__)

MARKER = ".bucklex-run"  # It marks the folder as a run's, and is locked while that run lives.
LEDGER = ".bucklex-files"
GROWING = "growing"  # In place of a digest, while a run appends to the file.
_DEPTH = 3  # As in previous/thickened/cell.


class _Ledger(BaseModel):
    format: Literal[1] = 1
    files: dict[str, list[str]]


type _Stamp = tuple[int, int, int, int]  # It changes whenever a file is written.
_latest: dict[_Stamp, _Ledger] = {}  # The last ledger that was read or written.


def is_ours(path: Path) -> bool:
    """Whether a run wrote the file, and it has not changed since."""
    digests = _digests(path)
    return path.is_file() and (GROWING in digests or (bool(digests) and _digest(path) in digests))


def is_listed(path: Path) -> bool:
    return bool(_digests(path))


def make_way(path: Path, new: Path) -> None:
    """Enters a new file that is to be renamed to the path, and sets aside a user's file there."""
    if not _root_of(path):
        return
    digest, kept = _digest(new), list[str]()
    if path.is_file() and (old := _digest(path)) in (digest, *_digests(path)):
        kept.append(old)
    elif path.exists() and not is_ours(path):
        set_aside(path)
    _enter(path, [*kept, digest])


def adopt(path: Path, *, growing: bool = False) -> None:
    """Enters the file as it is now, or as one that a run is appending to."""
    if growing or path.is_file():
        _enter(path, [GROWING if growing else _digest(path)])


def remove(path: Path) -> None:
    """Deletes the file if it is ours, and otherwise sets it aside."""
    if is_ours(path):
        path.unlink()
    elif path.exists():
        set_aside(path)
    if is_listed(path):
        _enter(path, [])


def move(path: Path, target: Path) -> None:
    """Moves a file that is ours, with its entry."""
    target.parent.mkdir(parents=True, exist_ok=True)
    make_way(target, path)
    path.replace(target)
    _enter(path, [])


def set_aside(path: Path, reason: str = "is not known to be as a run left it") -> None:
    names = (f"earlier-{number}-{path.name}" for number in itertools.count(1))
    aside = next(other for other in map(path.with_name, names) if not other.exists())
    path.rename(aside)
    log.info("%s %s, so it is kept as %s.", path, reason, aside.name)


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _root_of(path: Path) -> Path | None:
    """The run folder that the path is in, if any."""
    return next((root for root in path.parents[: _DEPTH + 1] if (root / MARKER).exists()), None)


def _stamp(file: Path) -> _Stamp:
    status = file.stat()
    return status.st_dev, status.st_ino, status.st_ctime_ns, status.st_size


def _read(root: Path) -> _Ledger:
    """The folder's ledger. Without one that can be read, no file counts as ours."""
    try:
        if (stamp := _stamp(root / LEDGER)) not in _latest:
            _remember(stamp, _Ledger.model_validate_json((root / LEDGER).read_bytes()))
    except (OSError, ValidationError):
        return _Ledger(files={})
    return _latest[stamp]


def _remember(stamp: _Stamp, ledger: _Ledger) -> None:
    _latest.clear()
    _latest[stamp] = ledger


def _digests(path: Path) -> list[str]:
    root = _root_of(path)
    return _read(root).files.get(path.relative_to(root).as_posix(), []) if root else []


def _enter(path: Path, digests: list[str]) -> None:
    if root := _root_of(path):
        files = _read(root).files | {path.relative_to(root).as_posix(): digests}
        ledger = _Ledger(files={name: entry for name, entry in files.items() if entry})
        (partial := root / f"{LEDGER}-partial").write_text(ledger.model_dump_json())
        _remember(_stamp(partial.replace(root / LEDGER)), ledger)
