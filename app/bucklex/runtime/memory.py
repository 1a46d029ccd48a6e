"""How much memory there is, and how it is reused."""

import ctypes
import platform
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
from mpi4py import MPI

from bucklex.runtime.parallel import WORLD


def memory_limit() -> float:
    """Bytes: the machine's memory, or less inside a container or a batch job."""
    limits = [float(psutil.virtual_memory().total)]
    root = Path("/sys/fs/cgroup")
    files = [root / "memory.max", root / "memory/memory.limit_in_bytes"]
    with suppress(OSError):
        group = Path(Path("/proc/self/cgroup").read_text().split("::/")[-1].strip())
        files += [root / level / "memory.max" for level in (group, *group.parents)]
    for file in files:
        with suppress(OSError, ValueError):
            limits.append(float(file.read_text()))
    return min(limits)


def job_memory() -> float:
    """The bytes of all machines that this job runs on."""
    machine = WORLD.Split_type(MPI.COMM_TYPE_SHARED)
    share = memory_limit() / machine.size
    machine.Free()
    return float(WORLD.allreduce(share))


@contextmanager
def keeping_freed_memory() -> Iterator[None]:
    """Each iteration frees what the next allocates. Left alone, glibc has it paged in afresh."""
    if platform.libc_ver()[0] != "glibc":
        yield
        return
    libc, trim_threshold, mmap_max = ctypes.CDLL(None), -1, -4
    libc.mallopt(mmap_max, 0)
    libc.mallopt(trim_threshold, 2**31 - 1)
    try:
        yield
    finally:  # Back to the values that glibc itself settles on.
        libc.mallopt(mmap_max, 65536)
        libc.mallopt(trim_threshold, 64 * 2**20)
        libc.malloc_trim(0)
