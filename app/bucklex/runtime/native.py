"""Compiles the package's C files for the CPU at hand, once, into the cache."""

import ctypes
import hashlib
import logging
import os
import subprocess
from pathlib import Path

from bucklex.runtime.cache import cache_folder, is_whole_library


def built_library(source: Path, *arguments: str) -> Path:
    """Builds the library unless it is cached. Raises OSError or CalledProcessError."""
    key = hashlib.sha256(source.read_bytes() + os.fsencode(" ".join(arguments))).hexdigest()[:16]
    library = cache_folder() / f"{source.stem}-{key}.so"
    if not is_whole_library(library):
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
