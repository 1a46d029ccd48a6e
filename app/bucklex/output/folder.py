"""The run folder: choosing it, holding it against other runs, and clearing it."""

import fcntl
import itertools
import logging
import os
import re
import tempfile
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from bucklex.errors import InputError
from bucklex.output.files import partial_path, writing

log = logging.getLogger(__name__)

CASE = "resolved.toml"
CHECKPOINT = "checkpoint.npz"
DENSITY = "density.npy"
FIELDS = "result.vtu"
HISTORY = "history.csv"
INITIAL = "initial.npy"
LOG = "run.log"
MESH = "mesh.npz"
MODE_HISTORY = "modes.csv"
THICKENED = "thickened"
VERIFICATION = "verification.json"
SUMMARY = "summary.json"
CELL = "cell"
FRAMES = "frames.npz"
REPORT = "report.html"
PART_MESH, PART_FIELDS, PART_SURFACE, PART_PICTURE = "part.npz", "part.vtu", "part.stl", "part.png"
CORRECTIONS, CORRECTION_STATE = "corrections.csv", "corrections.npz"
DESIGN_PICTURE, MODES_PICTURE, HISTORY_PICTURE = "design.png", "modes.png", "history.png"
DEFORMED_PICTURE, PATH_PICTURE = "deformed.png", "path.png"
CHARACTERISTIC_PICTURE, BANDS_PICTURE, WAVE_PICTURE = "characteristic.png", "bands.png", "wave.png"
PICTURES = (
    *(DESIGN_PICTURE, MODES_PICTURE, HISTORY_PICTURE, DEFORMED_PICTURE, PATH_PICTURE),
    *(CHARACTERISTIC_PICTURE, BANDS_PICTURE, WAVE_PICTURE),
)
_RESULTS = (SUMMARY, VERIFICATION, DENSITY, FIELDS, REPORT, *PICTURES)
_PART = (PART_MESH, PART_FIELDS, PART_SURFACE, PART_PICTURE, CORRECTIONS)
_INPUTS = (CASE, MESH, INITIAL)
_ALL_FILES = (
    *(CHECKPOINT, *_RESULTS, *_INPUTS, HISTORY, MODE_HISTORY, FRAMES, LOG, CORRECTION_STATE),
    *(f"{CELL}/{name}" for name in _INPUTS),
)

# It marks the folder as a run's, and is locked while that run lives.
_MARKER = ".bucklex-run"


def default_folder(name: str, resume: bool, overwrite: bool) -> Path:
    """results/NAME, or the next free results/NAME-2, ....

    To resume or to overwrite, it is the last of those that holds a run of that name.
    """
    stem = re.sub(r"[^\w.-]+", "-", name).strip("-.")[:60] or "run"
    names = itertools.chain([stem], (f"{stem}-{n}" for n in itertools.count(2)))
    first, last = Path("results", stem), None
    for path in (Path("results", own) for own in names):
        if resume or overwrite:
            if not os.path.exists(path):
                return last or (
                    path if os.path.exists(first) and not _is_of(first, name) else first
                )
            last = path if _holds_a_run(path) and _is_of(path, name) else last
        elif _create(path):  # Creating it settles a race between two jobs.
            return path
    raise AssertionError("the names never end")


def _is_of(path: Path, name: str) -> bool:
    """beam-2 may be the second run of beam, or the first of beam-2. An old one has no name."""
    with suppress(OSError):
        return (path / _MARKER).read_bytes() in (b"", _encoded(name))
    return True


def _encoded(name: str) -> bytes:
    return name.encode(errors="replace")


def _create(path: Path) -> bool:
    """False if it was there."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with suppress(FileExistsError):
            path.mkdir()
            return True
    except OSError as error:
        raise _unusable(path, error) from None
    return False


def _unusable(path: Path, error: OSError) -> InputError:
    return InputError(
        f"cannot write to the output folder {path}: {error.strerror}. Choose another with -o."
    )


class RunFolder:
    """Claims the folder without changing what is in it. Rank 0 only."""

    def __init__(self, path: Path, *, resume: bool, overwrite: bool, ours: bool = False) -> None:
        """A folder that is `ours`, or is created here, goes again if it stays empty."""
        self.path, self._resume, self._begun = path, resume, False
        self._ours = _create(path) or ours
        try:
            with tempfile.TemporaryFile(dir=path, buffering=0) as probe:
                probe.write(bytes(4096))
        except OSError as error:
            raise _unusable(path, error) from None
        self._was_a_run = (path / _MARKER).exists() or _holds_a_run(path)
        self._marker = (path / _MARKER).open("a")
        try:
            fcntl.flock(self._marker, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self._marker.close()
            raise InputError(
                f"another run is using {path}. Wait for it, or choose another folder with -o."
            ) from None
        except OSError:
            log.warning("%s has no file locks, so take care that no other run uses it.", path)
        present = [name for name in _ALL_FILES if (path / name).exists()]
        if present and not (self._was_a_run and (resume or overwrite)):
            self.release()
            raise InputError(
                f"{path} holds an earlier run. Add --resume to go on with it or --overwrite to "
                "replace it, or choose another folder with -o."
                if self._was_a_run
                else f"{path} has a {present[0]} that no run wrote, and that this one would "
                "replace. Move the file, or choose another folder with -o."
            )

    def name_as(self, name: str) -> None:
        """For `default_folder`."""
        with writing(self.path / _MARKER):
            (self.path / _MARKER).write_bytes(_encoded(name))

    def begin(self, *, keep: Collection[str]) -> None:
        """Removes what the new run outdates. Call it once the input is known to be good."""
        self._begun = True
        for name in _PART if (self.path / CORRECTION_STATE).exists() else ():
            (self.path / name).unlink(missing_ok=True)
        for name in _ALL_FILES:
            if not (self.path / name).parent.is_dir():
                continue
            partial_path(self.path / name).unlink(missing_ok=True)
            if name not in keep and (name in _RESULTS or not self._resume):
                (self.path / name).unlink(missing_ok=True)
        if self._was_a_run and VERIFICATION not in keep:
            for inner in (self.path / THICKENED / CELL, self.path / THICKENED):
                for name in (*_INPUTS, DENSITY, FIELDS):
                    (inner / name).unlink(missing_ok=True)
                with suppress(OSError):
                    inner.rmdir()

    def release(self) -> None:
        """Unlocks the folder. A run that never began leaves no trace."""
        if not self._begun and not self._was_a_run:
            (self.path / _MARKER).unlink(missing_ok=True)
            if self._ours:
                with suppress(OSError):
                    self.path.rmdir()
        self._marker.close()


def clear_for_a_part(path: Path) -> None:
    """Any such file that `begin` has left is the user's own, as an earlier export may be."""
    for name in (name for name in _PART if (path / name).exists()):
        names = (f"earlier-{number}-{name}" for number in itertools.count(1))
        aside = next(path / other for other in names if not (path / other).exists())
        with writing(aside):
            (path / name).rename(aside)
        log.warning("%s was not a run's, so it is now %s.", path / name, aside.name)


def _holds_a_run(path: Path) -> bool:
    """Copying a folder with * leaves the marker behind."""
    return (path / CASE).exists() and (path / LOG).exists()
