"""Starts this command again under MPI, and recognizes a process that already is."""

import os
import shutil
import sys
from pathlib import Path

from bucklex.errors import InputError


def _launcher_value(*names: str) -> int | None:
    return next((int(os.environ[name]) for name in names if name in os.environ), None)


def launched_rank() -> int:
    """The rank that a launcher gave this process, known without starting MPI."""
    names = "PMI_RANK", "OMPI_COMM_WORLD_RANK", "PMIX_RANK", "MV2_COMM_WORLD_RANK"
    return _launcher_value(*names) or 0


def launched_size() -> int | None:
    return _launcher_value("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE")


def require_one_job(ranks: int) -> None:
    """A launcher of another MPI library starts processes that each think themselves alone."""
    launched = launched_size() or _launcher_value("SLURM_STEP_NUM_TASKS") or launched_rank() + 1
    if ranks == 1 < launched:
        raise InputError(
            f"the launcher started {launched} processes, but it is not that of bucklex's MPI "
            "library, so each would run alone in the same folder. Use bucklex's own -n, or "
            f"{Path(sys.executable).with_name('mpiexec')}."
        )


def ensure_ranks(ranks: int | None) -> None:
    """Returns if this process is already one of that many ranks, and otherwise becomes mpiexec."""
    running = launched_size()
    if ranks is None or ranks == (running or 1):
        return
    if running is not None:
        raise InputError(f"-n {ranks} was given inside an MPI job of {running}. Leave out -n.")
    # The launcher beside this Python belongs to the MPI library that it loads.
    search = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    launcher = shutil.which("mpiexec", path=search)
    if launcher is None:
        raise InputError("-n needs mpiexec, which is not on PATH. Load your MPI, or leave out -n.")
    command = [launcher, "-n", str(ranks), sys.executable, "-P", "-m", "bucklex", *sys.argv[1:]]
    os.execv(launcher, command)
