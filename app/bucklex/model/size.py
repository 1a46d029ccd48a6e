"""Refuses a case that is too large, before it takes the time or the memory."""

import math

import numpy as np
from mpi4py import MPI

from bucklex.case.schema import MAX_CELLS, Case
from bucklex.errors import InputError
from bucklex.runtime.memory import memory_limit
from bucklex.runtime.parallel import WORLD

_BYTES_PER_RANK = 2.5e8  # Python and the libraries.


def job_memory() -> float:
    """The bytes of all machines that this job runs on."""
    machine = WORLD.Split_type(MPI.COMM_TYPE_SHARED)
    share = memory_limit() / machine.size
    machine.Free()
    return float(WORLD.allreduce(share))


def estimate_memory(case: Case, nodes: float, extent: np.ndarray) -> float:
    """Peak bytes, for that many corner nodes spread over a box of that extent."""
    dimension = len(extent)
    if case.mesh.element == "quadratic":
        nodes *= 2**dimension
    unknowns = nodes * dimension
    # Nested dissection fills in by the size of the cuts across the shortest directions.
    across = np.sort(extent)[:-1] * (nodes / np.prod(extent)) ** (1 / dimension)
    if dimension == 2:
        fill = 13 * math.log2(2 + across[0])
    else:
        fill = 60 + 6 * math.sqrt(across[0] * across[1]) * math.log2(2 + across[0])
    modes = case.buckling.modes
    matrices = 12 * 3**dimension * dimension * (8 if modes else 3)
    factors = 11 * fill * (2.5 if modes else 1)
    return _BYTES_PER_RANK * WORLD.size + unknowns * (matrices + factors + 64 * (modes + 4))


def require_room(case: Case, cells: float, nodes: float, extent: np.ndarray, memory: float) -> None:
    needed = estimate_memory(case, nodes, extent)
    estimate = f"{cells:,.0f} cells would need about {needed / 1e9:,.1f} GB"
    if cells > MAX_CELLS:
        raise InputError(f"mesh: {estimate}, and the limit is {MAX_CELLS:,} cells. Use fewer.")
    if needed > memory:
        raise InputError(
            f"mesh: {estimate}, and there is {memory / 1e9:,.1f} GB of memory. "
            "Use fewer cells or fewer buckling.modes, or more machines."
        )
    if cells < WORLD.size:
        raise InputError(
            f"mesh: there are more ranks ({WORLD.size}) than cells ({cells:.0f}). Use fewer ranks."
        )
