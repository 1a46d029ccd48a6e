"""Calls the kernels of kernels.c."""

import ctypes
import subprocess
from functools import cache
from pathlib import Path

import numpy as np

from bucklex.errors import SolverError
from bucklex.runtime.native import built_library

_C_TYPES = {"float32": "float", "float64": "double"}
_FLAGS = ("-march=native", "-std=gnu11", "-ffp-contract=fast")


def call(name: str, *arguments: np.ndarray | int | float) -> None:
    """Calls a kernel in the precision of its last argument. Numbers pass as long and double."""
    precision = np.asarray(arguments[-1]).dtype.name
    getattr(_library(precision), name)(*map(_converted, arguments))


def lanes_of(precision: type[np.floating]) -> int:
    """The length of the kernels' SIMD vectors."""
    return ctypes.c_long.in_dll(_library(np.dtype(precision).name), "lanes").value


def _converted(argument: np.ndarray | int | float) -> object:
    if not isinstance(argument, np.ndarray):
        return ctypes.c_long(argument) if isinstance(argument, int) else ctypes.c_double(argument)
    assert argument.flags.c_contiguous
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
