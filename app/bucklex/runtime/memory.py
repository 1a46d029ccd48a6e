"""How much memory there is."""

from contextlib import suppress
from pathlib import Path

import psutil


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
