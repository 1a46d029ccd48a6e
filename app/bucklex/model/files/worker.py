"""Reads one file in a process of its own: gmsh can crash or exit, and h5py has its own HDF5.

    python -m bucklex.model.files.worker SCRATCH

SCRATCH/request.json says what to read. The answer is SCRATCH/mesh.npz or SCRATCH/refusal.txt.
"""

import json
import sys
from pathlib import Path

import numpy as np

from bucklex.errors import InputError
from bucklex.model.files.raw import RawMesh, Unreadable
from bucklex.model.size import MemoryBudget


def read(
    path: Path,
    scratch: Path,
    budget: MemoryBudget,
    cell_size: float | None,
    unit: str | None,
    for_voxels: bool,
    outside: bool,
) -> RawMesh:
    suffix = path.suffix.lower()
    if suffix in (".xdmf", ".xmf"):
        from bucklex.model.files.xdmf import read_xdmf

        return read_xdmf(path)
    try:
        from bucklex.model.files import gmsh_files
    except OSError as error:
        raise Unreadable(
            f"gmsh needs a system library ({error}). On Debian or Ubuntu: apt-get install "
            "libglu1-mesa libgl1 libgomp1 libxcursor1 libxft2 libxinerama1 libxrender1"
        ) from None

    def check(dimension: int, cells: float, extent: np.ndarray) -> None:
        budget.require(cells, cells / (2 if dimension == 2 else 5.5), extent)

    gmsh_files.start()
    sizing = gmsh_files.Sizing(cell_size, for_voxels, check)
    if suffix == ".msh":
        return gmsh_files.read_msh(path, scratch)
    if suffix == ".geo":
        return gmsh_files.read_geo(path, scratch, sizing)
    return gmsh_files.read_step(path, scratch, unit, None if outside else sizing)


def main(scratch: Path) -> None:
    path, *options, budget = json.loads((scratch / "request.json").read_text())
    try:
        mesh = read(Path(path), scratch, MemoryBudget(*budget), *options)
        mesh.save(scratch / "mesh.npz")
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
