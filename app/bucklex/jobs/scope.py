"""What every job runs inside: reporting, one BLAS thread, and a common end on errors."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from threadpoolctl import threadpool_limits

from bucklex.errors import BucklexError, SolverError
from bucklex.output.console import Reporter, reporting
from bucklex.runtime.memory import keeping_freed_memory
from bucklex.runtime.parallel import failing_together


@contextmanager
def solver_failures(note: Callable[[BaseException], None]) -> Iterator[None]:
    """After this, every rank has the same kind of error, or none. `note` sees it first."""
    with failing_together(note):
        try:
            yield
        except (BucklexError, KeyboardInterrupt):
            raise
        except MemoryError as error:
            raise SolverError(
                "out of memory. Use fewer cells or modes, or more machines."
            ) from error
        except Exception as error:
            # PETSc wraps what one of our callbacks raises, such as an interruption.
            inner: BaseException | None = error
            while inner := inner and inner.__cause__:
                if isinstance(inner, BucklexError | KeyboardInterrupt):
                    raise inner from None
            note(error)
            cause = str(error).strip().splitlines()[-1:]
            raise SolverError(
                f"unexpected {type(error).__name__}: {''.join(cause)}. "
                "The run's log has the details, if the run had begun."
            ) from error


@contextmanager
def job(quiet: bool) -> Iterator[tuple[Reporter, ExitStack]]:
    """The stack's clean-ups may be collective: they run only if all ranks get there."""
    with reporting(quiet) as reporter, keeping_freed_memory(), ExitStack() as cleanup:
        if not {"OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"} & os.environ.keys():
            cleanup.enter_context(threadpool_limits(1))
        try:
            with solver_failures(reporter.record_failure):
                yield reporter, cleanup
        except Exception as error:
            reporter.record_failure(error)
            raise
