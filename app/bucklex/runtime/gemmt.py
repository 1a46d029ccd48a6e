"""A faster GEMMT for the DOLFINx wheel's MUMPS.

MUMPS does most of a symmetric factorization in GEMMT, which OpenBLAS computes a column at a
time. Ours hands panels to OpenBLAS's GEMM. It takes effect by being loaded before PETSc.
"""

import ctypes
from pathlib import Path

from bucklex.runtime.native import built_library


def preload_gemmt(blas: Path) -> ctypes.CDLL:
    """Builds the routine against that BLAS library, once, and loads it ahead of the BLAS's own."""
    linking = str(blas), "-Xlinker", "-rpath", "-Xlinker", str(blas.parent)
    library = built_library(Path(__file__).with_suffix(".c"), *linking)
    return ctypes.CDLL(str(library), ctypes.RTLD_GLOBAL)
