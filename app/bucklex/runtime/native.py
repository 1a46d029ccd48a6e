"""Compiled code, and its cache: writable, specific to this CPU, and repaired after a kill."""

import ctypes
import fcntl
import hashlib
import logging
import os
import platform
import struct
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path


def built_library(source: Path, *arguments: str) -> Path:
    """Builds the library unless it is cached. Raises OSError or CalledProcessError."""
    key = hashlib.sha256(source.read_bytes() + os.fsencode(" ".join(arguments))).hexdigest()[:16]
    library = cache_folder() / f"{source.stem}-{key}.so"
    if not _is_whole_library(library):
        # Several processes may build the same one at once.
        partial = library.with_suffix(f".{os.uname().nodename}.{os.getpid()}")
        command = [*os.environ.get("CC", "gcc").split(), "-O3", "-shared", "-fPIC", str(source)]
        subprocess.run([*command, *arguments, "-o", str(partial)], check=True, capture_output=True)
        partial.replace(library)
    return library


def preload_gemmt(blas: Path) -> None:
    """Loads a faster GEMMT ahead of that BLAS, for the MUMPS of the DOLFINx wheel.

    MUMPS does most of a symmetric factorization in GEMMT, which OpenBLAS computes a column at a
    time. Ours hands panels to OpenBLAS's GEMM. It takes effect by being loaded before PETSc, and
    then serves every library in the process. So only the bucklex command loads it unasked.
    """
    if os.environ.get("BUCKLEX_FAST_BLAS", "") in ("", "0") or os.environ.get("BUCKLEX_STOCK_BLAS"):
        return
    linking = str(blas), "-Xlinker", "-rpath", "-Xlinker", str(blas.parent)
    try:
        library = built_library(Path(__file__).with_name("gemmt.c"), *linking)
        ctypes.CDLL(str(library), ctypes.RTLD_GLOBAL)
    except (OSError, subprocess.CalledProcessError) as error:
        logging.getLogger(__name__).warning(
            "Factorizations will be slower: the GEMMT routine could not be built (%s).", error
        )


def _is_usable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return not os.statvfs(folder).f_flag & os.ST_NOEXEC


def _temporary_home() -> Path:
    """A folder under /tmp that no other user can have planted code in."""
    folder = Path(tempfile.gettempdir()) / f"bucklex-{os.getuid()}"
    with suppress(OSError):
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
        if status.st_uid == os.getuid() and not status.st_mode & 0o022:
            return folder
    return Path(tempfile.mkdtemp(prefix="bucklex-"))


def _machine_key() -> str:
    """The name of this kind of CPU, as kernels are built with -march=native."""
    flags = platform.processor()
    with suppress(OSError), open("/proc/cpuinfo") as info:
        flags = next((line for line in info if line.startswith(("flags", "Features"))), flags)
    identity = f"{platform.machine()} {flags} {sys.implementation.cache_tag}"
    return hashlib.sha256(identity.encode()).hexdigest()[:16]


@cache
def cache_folder() -> Path:
    """Creates the cache, and a home for a user id without one, as DOLFINx and matplotlib ask."""
    if os.path.expanduser("~") == "~":
        os.environ["HOME"] = str(_temporary_home())
    root = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache").absolute() / "bucklex"
    if not _is_usable(root / _machine_key()):
        root = _temporary_home()
        os.environ.setdefault("MPLCONFIGDIR", str(root / "matplotlib"))
    folder = root / _machine_key()
    folder.mkdir(exist_ok=True)
    return folder


@contextmanager
def compiling(folder: Path) -> Iterator[None]:
    """Keeps other jobs out of the folder. Whatever is then half-written was left by a dead one."""
    folder.mkdir(exist_ok=True)
    with open(folder / "lock", "w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX)
        except OSError:
            pass  # No locks on this file system: FFCx waits for another job's compile by itself.
        else:
            _remove_half_written(folder)
        yield


def _remove_half_written(folder: Path) -> None:
    for stem in {path.name.split(".")[0] for path in folder.glob("libffcx_*")}:
        parts = list(folder.glob(f"{stem}.*"))
        finished = {".c", ".cached"} <= {path.suffix for path in parts}
        if not (finished and any(p.suffix == ".so" and _is_whole_library(p) for p in parts)):
            for path in parts:
                path.unlink(missing_ok=True)


def _is_whole_library(path: Path) -> bool:
    """Loading a truncated ELF file kills the process. Its section table comes last."""
    try:
        with path.open("rb") as library:
            magic, table, entry_size, entries = struct.unpack("<4s36xQ10xHH", library.read(62))
    except (OSError, struct.error):
        return False
    if sys.platform != "linux":
        return True
    return bool(magic == b"\x7fELF" and table + entry_size * entries <= path.stat().st_size)
