"""Reads `[mesh] file`."""

import json
import logging
import math
import tempfile
import zipfile
from pathlib import Path

from bucklex.case.schema import Case
from bucklex.case.shells import reason_to_stay_plane
from bucklex.case.tables import CAD_SUFFIXES, STEP_SUFFIXES
from bucklex.case.tables import Mesh as MeshTable
from bucklex.errors import InputError
from bucklex.model.files.abaqus import read_abaqus
from bucklex.model.files.raw import RawMesh, Unreadable
from bucklex.model.files.tidy import tidy
from bucklex.model.mesh import Mesh
from bucklex.model.size import MemoryBudget
from bucklex.runtime.child import run_module

log = logging.getLogger(__name__)

MAX_BYTES = 4e9
_SUFFIXES = (*CAD_SUFFIXES, ".msh", ".inp", ".xdmf", ".xmf", ".npz")


def read_mesh(path: Path, case: Case, budget: MemoryBudget) -> tuple[Mesh, list[str]]:
    """Also what the log should say of it. For voxels, it is the mesh that they stand for."""
    suffix, table = path.suffix.lower(), case.mesh
    if table.cell_size and suffix not in CAD_SUFFIXES and table.grid != "voxel":
        raise InputError(f"mesh.cell_size: {path.name} is meshed already. Remove the key.")
    if table.unit and suffix not in STEP_SUFFIXES:
        raise InputError("mesh.unit: only a STEP file has a unit to convert from. Remove the key.")
    if suffix in STEP_SUFFIXES and case.units:
        table = table.model_copy(update={"unit": case.units})
    try:
        raw = _read(path, suffix, table, budget)
        reason = reason_to_stay_plane(case) if raw.has_shells else None
        is_free = raw.has_shells and "element" not in table.model_fields_set
        mesh = tidy(raw, as_shell=table.element == "shell" or (is_free and not reason))
    except Unreadable as error:
        raise InputError(f"mesh.file: {path}: {error}.") from None
    mesh.unit = mesh.unit or case.units
    if mesh.is_shell != (table.element == "shell") and "element" in table.model_fields_set:
        found = "surfaces that are not flat, and so a shell" if mesh.is_shell else "solids"
        raise InputError(f"mesh.element: the cells of {path.name} are {found}. Remove the key.")
    if raw.has_shells and mesh.dimension == 2:
        log.warning(
            "The shells of %s are analysed in their plane only, as %s. They may buckle out of it "
            'far sooner: set mesh.element = "shell".',
            path.name,
            reason if is_free else "the case names another element",
        )
    notes = dict.fromkeys([*raw.notes, f"its bounding box is {mesh.describe_extent()}"])
    return mesh, [f"{path.name}: {note}." for note in notes]


def read_outside(path: Path) -> tuple[Mesh, bool]:
    """To look at, and whether it is a solid. A STEP solid gives only its faces, as a shell."""
    table, budget = MeshTable.model_construct(file=path), MemoryBudget(math.inf, 1, False, 0)
    try:
        raw = _read(path.absolute(), path.suffix.lower(), table, budget, outside=True)
        is_solid = any(group.label.startswith("volume") for group in raw.groups)
        raw.groups = [group for group in raw.groups if group.elements]
        mesh = tidy(raw, as_shell=raw.has_shells)
    except Unreadable as error:
        raise InputError(f"{path}: {error}.".replace(" relative to the case file", "")) from None
    return mesh, is_solid or mesh.shape.dimension == 3


def _read(
    path: Path, suffix: str, table: MeshTable, budget: MemoryBudget, outside: bool = False
) -> RawMesh:
    if suffix not in _SUFFIXES:
        raise Unreadable("that format is not read. Give a .geo, .msh, .step, .inp or .xdmf file")
    if not path.is_file():
        raise Unreadable("there is no such file. Give its path relative to the case file")
    if (size := path.stat().st_size) > MAX_BYTES:
        raise Unreadable(
            f"it has {size / 1e9:.1f} GB, and the limit is 4 GB. Mesh it more coarsely"
        )
    try:
        if suffix == ".inp":
            return read_abaqus(path)
        return RawMesh.load(path) if suffix == ".npz" else _in_worker(path, table, budget, outside)
    except (OSError, ValueError, KeyError, EOFError, OverflowError, zipfile.BadZipFile) as error:
        raise Unreadable(f"it cannot be read ({error}). Check it, or export it again") from None


def _in_worker(path: Path, table: MeshTable, budget: MemoryBudget, outside: bool) -> RawMesh:
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        request = [str(path), table.cell_size, table.unit, table.grid == "voxel", outside, budget]
        (scratch / "request.json").write_text(json.dumps(request))
        status = run_module("bucklex.model.files.worker", name)
        if (scratch / "refusal.txt").exists():
            raise Unreadable((scratch / "refusal.txt").read_text("utf-8"))
        if status or not (scratch / "mesh.npz").exists():
            raise Unreadable(
                f"the reader ended with status {status}. Check that the file opens in "
                "gmsh, or give a larger mesh.cell_size"
            )
        return RawMesh.load(scratch / "mesh.npz")
