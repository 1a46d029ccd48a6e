"""The one place that imports the FEniCSx stack, as the order of its imports matters."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from mpi4py import MPI

from bucklex.errors import Interrupted, SolverError
from bucklex.runtime.native import cache_folder, compiling, preload_gemmt
from bucklex.runtime.parallel import WORLD

_CACHE = cache_folder()
if find_spec("dolfinx_solver"):
    import dolfinx_solver

    preload_gemmt(Path(dolfinx_solver.__file__).parent / "lib" / "libopenblas.so.0")

import dolfinx  # noqa: E402
import dolfinx.fem.petsc  # noqa: E402
import ufl  # noqa: E402
from dolfinx import fem  # noqa: E402
from petsc4py import PETSc  # noqa: E402
from slepc4py import SLEPc  # noqa: E402
from ufl.core.expr import Expr  # noqa: E402

if TYPE_CHECKING:
    import numpy as np
    from scipy.sparse import csr_array

__all__ = ["PETSc", "SLEPc", "as_aij", "compile_expression", "compile_form", "dolfinx", "fem"]

with suppress(ValueError):  # Only the main thread may set a handler.
    signal.signal(signal.SIGPIPE, signal.SIG_IGN)  # PETSc's would abort on a closed pipe.

if WORLD.size > 2:  # Or the other ranks' entries of a matrix are added as they happen to arrive.
    PETSc.Options().insertString("-matstash_legacy -matstash_reproduce")

_JIT_OPTIONS = {
    "cffi_extra_compile_args": ["-O3", "-march=native", "-g0", "-fno-math-errno"],
    "timeout": 600,
}


def compile_form(form: ufl.Form) -> fem.Form:
    with _compiling(form) as (options, comm):
        return fem.form(form, jit_options=options, jit_comm=comm)


def compile_expression(expression: Expr, points: "np.ndarray", beside: ufl.Form) -> fem.Expression:
    """Compiles it for those points of each cell. It is cached with a form on the same mesh."""
    with _compiling(beside) as (options, comm):
        return fem.Expression(expression, points, comm, jit_options=options)


@contextmanager
def _compiling(form: ufl.Form) -> Iterator[tuple[dict[str, object], MPI.Comm]]:
    """Locks a folder for each form, so that jobs wait for each other only over the same one."""
    folder, comm = _CACHE / form.signature()[:32], form.ufl_domains()[0].ufl_cargo().comm
    with compiling(folder) if comm.rank == 0 else nullcontext():
        try:
            yield _JIT_OPTIONS | {"cache_dir": folder}, comm
        except Interrupted:
            raise
        except Exception as error:
            raise SolverError(
                f"a form could not be compiled in {_CACHE} ({error}). FEniCSx needs free disk "
                "space, a C compiler and Python's headers: apt-get install gcc python3-dev. "
                "If the form is an extension's, check what it uses under its measure."
            ) from error


def as_aij(rows: "csr_array", owned_columns: int, block_size: int = 1) -> PETSc.Mat:
    """A PETSc matrix of each rank's SciPy rows, in which the columns have their global numbers."""
    csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
    sizes = [(rows.shape[0], None), (int(owned_columns), None)]
    return PETSc.Mat().createAIJ(sizes, bsize=block_size, csr=csr, comm=WORLD)
