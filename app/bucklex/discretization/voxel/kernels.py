"""Calls the kernels of kernels.c, in the precision of the array that they write to."""

import ctypes
import subprocess
from functools import cache
from pathlib import Path

import numpy as np

from bucklex.errors import SolverError
from bucklex.runtime.native import built_library

LANES = 16  # Of a SIMD vector in single precision.
_C_TYPES = {"float32": "float", "float64": "double"}
_FLAGS = ("-march=native", "-std=gnu11", "-ffp-contract=fast")


def call(name: str, *arguments: np.ndarray | int | float) -> None:
    """The last argument is the result. An int is passed as a long, and a float as a double."""
    result = arguments[-1]
    assert isinstance(result, np.ndarray) and result.flags.writeable
    getattr(_library(result.dtype.name), name)(*(_converted(a, result.dtype) for a in arguments))


def _converted(argument: np.ndarray | int | float, precision: np.dtype[np.generic]) -> object:
    if not isinstance(argument, np.ndarray):
        return ctypes.c_long(argument) if isinstance(argument, int) else ctypes.c_double(argument)
    assert argument.flags.c_contiguous and (
        argument.dtype == precision or argument.dtype.kind == "i"
    )
    return ctypes.c_void_p(argument.ctypes.data)


@cache
def _library(precision: str) -> ctypes.CDLL:
    source = Path(__file__).with_suffix(".c")
    try:
        return ctypes.CDLL(str(built_library(source, *_FLAGS, f"-DREAL={_C_TYPES[precision]}")))
    except (OSError, subprocess.CalledProcessError) as error:
        raise SolverError(
            f"the voxel kernels could not be compiled ({error}). They need GCC or Clang, and free "
            "disk space for the cache."
        ) from error
