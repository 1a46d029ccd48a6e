"""A faster GEMMT for the DOLFINx wheel's MUMPS.

MUMPS does most of a symmetric factorization in GEMMT, which OpenBLAS computes a column at a
time. Ours hands panels to OpenBLAS's GEMM. It takes effect by being loaded before PETSc,
and then serves every library in the process. So only the bucklex command loads it unasked.
"""

import ctypes
import os
from pathlib import Path

from bucklex.runtime.native import built_library


def is_gemmt_wanted() -> bool:
    is_asked_for = os.environ.get("BUCKLEX_FAST_BLAS", "0") not in ("", "0")
    return is_asked_for and not os.environ.get("BUCKLEX_STOCK_BLAS")


def preload_gemmt(blas: Path) -> ctypes.CDLL:
    """Builds the routine against that BLAS library, once, and loads it ahead of the BLAS's."""
    linking = str(blas), "-Xlinker", "-rpath", "-Xlinker", str(blas.parent)
    library = built_library(Path(__file__).with_suffix(".c"), *linking)
    return ctypes.CDLL(str(library), ctypes.RTLD_GLOBAL)
