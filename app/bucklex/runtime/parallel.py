"""MPI helpers. Serial is the one-rank case of each."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from bucklex.errors import BucklexError
from bucklex.runtime.terminal import printable

WORLD = MPI.COMM_WORLD
IS_ROOT = WORLD.rank == 0

# Failures are reported on a separate communicator: the others may be waiting inside WORLD.
_ALARM = WORLD.Dup()
_PATIENCE_SECONDS = 5.0


def total(local: ArrayLike) -> np.ndarray:
    """The elementwise sum over all ranks."""
    result = np.array(local, dtype=float, order="C")
    WORLD.Allreduce(MPI.IN_PLACE, result)
    return result


def global_sum(local: np.ndarray) -> float:
    return float(total(local.sum()))


def global_max(local: ArrayLike) -> float:
    return float(WORLD.allreduce(np.asarray(local, float).max(initial=-np.inf), op=MPI.MAX))


def global_min(local: ArrayLike) -> float:
    return -global_max(np.negative(local))


def all_finite(local: ArrayLike) -> bool:
    return bool(WORLD.allreduce(bool(np.isfinite(local).all()), op=MPI.LAND))


class RootOnly[T]:
    """A value that only rank 0 holds. Every rank may pass it on, but only rank 0 may read it."""

    def __init__(self, *held: T) -> None:
        self._held = held

    @property
    def value(self) -> T:
        assert self._held, "only rank 0 holds this value"
        return self._held[0]


def kept_on_root[T](task: Callable[[], T]) -> RootOnly[T]:
    """Runs the task on rank 0, where its result stays. An error reaches every rank."""
    result, failure = RootOnly[T](), None
    if IS_ROOT:
        try:
            result = RootOnly(task())
        except (BucklexError, OSError, MemoryError) as error:
            failure = error
    if remote_failure := WORLD.bcast(failure):
        raise failure or remote_failure
    return result


def on_root(task: Callable[[], None]) -> None:
    """Runs the task on rank 0. An error reaches every rank."""
    kept_on_root(task)


def from_root[T](task: Callable[[], T]) -> T:
    """Runs the task on rank 0, and gives its result to every rank."""
    result: RootOnly[T] = WORLD.bcast(kept_on_root(task))
    return result.value


def on_each_rank[T](task: Callable[[], T]) -> T:
    """Runs a task that needs no other rank. If it fails on one, it fails on all."""
    try:
        result = task()
    except BucklexError as error:
        raise next(filter(None, WORLD.allgather(error))) from None
    if failure := next(filter(None, WORLD.allgather(None)), None):
        raise failure
    return result


@contextmanager
def failing_together(last_words: Callable[[BaseException], None]) -> Iterator[None]:
    """Lets an error through if every rank has one. Otherwise reports it and ends the whole job."""
    try:
        yield
    except BaseException as error:
        others_failed = _ranks_that_failed_too()
        if len(others_failed) == WORLD.size - 1:
            raise
        if any(rank < WORLD.rank for rank in others_failed):
            time.sleep(4 * _PATIENCE_SECONDS)  # The lowest of them reports, and ends this one.
        try:
            last_words(error)
            message = printable(str(error)) if isinstance(error, BucklexError) else repr(error)
            print(f"error: on rank {WORLD.rank}: {message}", file=sys.__stderr__, flush=True)
            time.sleep(0.2)  # An abort drops the output that the launcher has not passed on yet.
        finally:
            WORLD.Abort(getattr(error, "exit_status", 1))


def _ranks_that_failed_too() -> set[int]:
    others = [rank for rank in range(WORLD.size) if rank != WORLD.rank]
    sent = [_ALARM.isend(WORLD.rank, rank) for rank in others]
    failed: set[int] = set()
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while len(failed) < len(others) and time.monotonic() < deadline:
        if _ALARM.iprobe():
            failed.add(_ALARM.recv())
        else:
            time.sleep(0.005)
    for request in sent:
        request.test()
    return failed
