"""Reads one file in a process of its own: gmsh can crash or exit, and h5py has its own HDF5.

    python -m bucklex.mesh.readers.worker SCRATCH

SCRATCH/request.json says what to read. The answer is SCRATCH/mesh.npz or SCRATCH/refusal.txt.
"""

import json
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bucklex.errors import InputError
from bucklex.mesh.readers.raw import RawMesh, Unreadable
from bucklex.mesh.size import MemoryBudget


class Request(NamedTuple):
    path: str
    cell_size: float | None
    unit: str | None
    widest_gap: float | None
    for_voxels: bool
    as_shell: bool
    outside: bool  # Only its surface, to be looked at.


def read(request: Request, scratch: Path, budget: MemoryBudget) -> RawMesh:
    path = Path(request.path)
    suffix = path.suffix.lower()
    if suffix in (".xdmf", ".xmf"):
        from bucklex.mesh.readers.xdmf import read_xdmf

        return read_xdmf(path)
    try:
        from bucklex.mesh.readers import cad, gmsh_files, gmsh_model
    except OSError as error:
        raise Unreadable(
            f"gmsh needs a system library ({error}). On Debian or Ubuntu: apt-get install "
            "libglu1-mesa libgl1 libgomp1 libxcursor1 libxft2 libxinerama1 libxrender1"
        ) from None

    def check(dimension: int, cells: float, extent: np.ndarray) -> None:
        budget.require(cells, cells / (2 if dimension == 2 else 5.5), extent)

    gmsh_model.start()
    sizing = gmsh_model.Sizing(request.cell_size, request.for_voxels, check)
    if suffix == ".msh":
        return gmsh_files.read_msh(path, scratch)
    if suffix in (".med", ".unv"):
        return gmsh_files.read_exchange_file(path, scratch)
    if suffix == ".geo":
        return cad.read_geo(path, scratch, sizing)
    own = None if request.outside else sizing
    if suffix == ".stl":
        from bucklex.mesh.readers.stl import read_stl  # Its SciPy doubles the time to start.

        return read_stl(path, scratch, own, as_shell=request.as_shell)
    keys = {name: getattr(request, name) for name in ("unit", "widest_gap", "as_shell")}
    return cad.read_cad(path, scratch, own, **keys)


def main(scratch: Path) -> None:
    request, budget = json.loads((scratch / "request.json").read_text())
    try:
        read(Request(*request), scratch, MemoryBudget(*budget)).save(scratch / "mesh.npz")
        return
    except (Unreadable, InputError) as error:
        refusal = str(error).removeprefix("mesh: ").rstrip(".")
    except Exception as error:  # gmsh raises plain Exceptions.
        cause = str(error).replace(str(scratch), "")
        refusal = (
            f"it cannot be read ({cause or type(error).__name__}). Check it, or export it again"
        )
    (scratch / "refusal.txt").write_text(refusal, encoding="utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
