"""How much memory there is."""

from contextlib import suppress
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
