"""A faster GEMMT for the DOLFINx wheel's MUMPS.

MUMPS does most of a symmetric factorization in GEMMT, which OpenBLAS computes a column at a
time. Ours hands panels to OpenBLAS's GEMM. It takes effect by being loaded before PETSc,
and then serves every library in the process. So only the bucklex command loads it unasked.
"""

import ctypes
import logging
import os
from pathlib import Path
from subprocess import CalledProcessError

from bucklex.runtime.native import built_library


def preload_gemmt(blas: Path) -> None:
    """If it is asked for, builds the routine against that BLAS, and loads it ahead of that."""
    if os.environ.get("BUCKLEX_FAST_BLAS", "") in ("", "0") or os.environ.get("BUCKLEX_STOCK_BLAS"):
        return
    linking = str(blas), "-Xlinker", "-rpath", "-Xlinker", str(blas.parent)
    try:
        library = built_library(Path(__file__).with_suffix(".c"), *linking)
        ctypes.CDLL(str(library), ctypes.RTLD_GLOBAL)
    except (OSError, CalledProcessError) as error:
        logging.getLogger(__name__).warning(
            "Factorizations will be slower: the GEMMT routine could not be built (%s).", error
        )
