"""A faster GEMMT for the DOLFINx wheel's MUMPS.

MUMPS does most of a symmetric factorization in GEMMT, which OpenBLAS computes a column at a
time. Ours hands panels to OpenBLAS's GEMM. It takes effect by being loaded before PETSc.
"""

import ctypes
import hashlib
import os
import subprocess
from pathlib import Path

from bucklex.runtime.cache import cache_folder, is_whole_library

_SOURCE = Path(__file__).with_suffix(".c")


def preload_gemmt(blas: Path) -> ctypes.CDLL:
    """Builds the routine against that BLAS library, once, and loads it ahead of the BLAS's own."""
    key = hashlib.sha256(_SOURCE.read_bytes() + bytes(blas)).hexdigest()[:16]
    library = cache_folder() / f"gemmt-{key}.so"
    if not is_whole_library(library):
        partial = library.with_suffix(f".{os.uname().nodename}.{os.getpid()}")
        compiler = os.environ.get("CC", "gcc").split()
        flags = ["-O3", "-shared", "-fPIC", "-Xlinker", "-rpath", "-Xlinker", str(blas.parent)]
        command = [*compiler, *flags, str(_SOURCE), str(blas), "-o", str(partial)]
        subprocess.run(command, check=True, capture_output=True)
        partial.replace(library)
    return ctypes.CDLL(str(library), ctypes.RTLD_GLOBAL)
