"""Which files in a run folder are as a run wrote them. No other is ever replaced or deleted.

The ledger is JSON: its `format`, and under `files` the SHA-256 digests that each file may have.
A file's new digest is entered before it takes the old one's place, so a kill loses nothing.
"""

import hashlib
import itertools
import json
import logging
from contextlib import suppress
from pathlib import Path

log = logging.getLogger(__name__)

FORMAT = 1
MARKER, LEDGER = ".bucklex-run", ".bucklex-files"
GROWING = "growing"  # In place of a digest, while a run appends to the file.
_DEPTH = 3  # As in previous/thickened/cell.


def is_ours(path: Path) -> bool:
    """Whether a run wrote it, and it has not changed since."""
    digests = _digests(path)
    return path.is_file() and (GROWING in digests or (bool(digests) and _digest(path) in digests))


def is_listed(path: Path) -> bool:
    return bool(_digests(path))


def make_way(path: Path, new: Path) -> None:
    """For that new file, which is to be renamed to the path."""
    if not _root_of(path):
        return
    digest, kept = _digest(new), list[str]()
    if path.is_file() and (old := _digest(path)) in (digest, *_digests(path)):
        kept.append(old)
    elif path.exists() and not is_ours(path):
        set_aside(path)
    _enter(path, [*kept, digest])


def adopt(path: Path, *, growing: bool = False) -> None:
    """Enters it as it is now."""
    if growing or path.is_file():
        _enter(path, [GROWING if growing else _digest(path)])


def remove(path: Path) -> None:
    """Sets it aside, unless it is ours."""
    if is_ours(path):
        path.unlink()
    elif path.exists():
        set_aside(path)
    if is_listed(path):
        _enter(path, [])


def move(path: Path, target: Path) -> None:
    """Of one that is ours."""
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
    return next((own for own in path.parents[: _DEPTH + 1] if (own / MARKER).exists()), None)


def _files(root: Path) -> dict[str, list[str]]:
    """Without a ledger that it can read, no file counts as ours."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        ledger = json.loads((root / LEDGER).read_bytes())
        return dict(ledger["files"]) if ledger["format"] == FORMAT else {}
    return {}


def _digests(path: Path) -> list[str]:
    root = _root_of(path)
    return _files(root).get(path.relative_to(root).as_posix(), []) if root else []


def _enter(path: Path, digests: list[str]) -> None:
    if root := _root_of(path):
        files = _files(root) | {path.relative_to(root).as_posix(): digests}
        ledger = {"format": FORMAT, "files": {name: own for name, own in files.items() if own}}
        (partial := root / f"{LEDGER}-partial").write_text(json.dumps(ledger))
        partial.replace(root / LEDGER)
