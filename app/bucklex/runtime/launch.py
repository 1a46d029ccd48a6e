"""Starts this command again under MPI, and recognizes a process that already is."""

import os
import shutil
import sys
from pathlib import Path
from typing import NoReturn

from bucklex.errors import InputError


def _launcher_value(*names: str) -> int | None:
    return next((int(os.environ[name]) for name in names if name in os.environ), None)


def launched_rank() -> int:
    """The rank that a launcher gave this process, known without starting MPI."""
    return _launcher_value("PMI_RANK", "OMPI_COMM_WORLD_RANK", "PMIX_RANK") or 0


def launched_size() -> int | None:
    return _launcher_value("PMI_SIZE", "OMPI_COMM_WORLD_SIZE")


def ensure_ranks(ranks: int | None) -> None:
    """Returns if this process is already one of that many ranks, and otherwise becomes mpiexec."""
    running = launched_size()
    if ranks is None or ranks == (running or 1):
        return
    if running is not None:
        raise InputError(f"-n {ranks} was given inside an MPI job of {running}. Leave out -n.")
    _relaunch(ranks)


def _relaunch(ranks: int) -> NoReturn:
    # The launcher beside this Python belongs to the MPI library that it loads.
    search = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    launcher = shutil.which("mpiexec", path=search)
    if launcher is None:
        raise InputError("-n needs mpiexec, which is not on PATH. Load your MPI, or leave out -n.")
    command = [launcher, "-n", str(ranks), sys.executable, "-P", "-m", "bucklex", *sys.argv[1:]]
    os.execv(launcher, command)
