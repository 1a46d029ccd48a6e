"""Reads `[mesh] file`."""

import json
import logging
import math
import tempfile
import zipfile
from pathlib import Path

from bucklex.case.schema import Case
from bucklex.case.shells import reason_to_stay_plane
from bucklex.case.tables.settings import (
    CAD_SUFFIXES,
    IGES_SUFFIXES,
    NASTRAN_SUFFIXES,
    PART_SUFFIXES,
    SOLID_SUFFIXES,
    STEP_SUFFIXES,
)
from bucklex.case.tables.settings import Mesh as MeshTable
from bucklex.errors import InputError
from bucklex.mesh.mesh import Mesh
from bucklex.mesh.readers.deck.reader import read_deck
from bucklex.mesh.readers.nastran import read_nastran
from bucklex.mesh.readers.raw import RawMesh, Unreadable
from bucklex.mesh.readers.tidy import tidy
from bucklex.mesh.readers.worker import Request
from bucklex.mesh.size import MemoryBudget
from bucklex.runtime.child import run_module
from bucklex.runtime.doubts import collecting_doubts, doubt, doubt_if

log = logging.getLogger(__name__)

MAX_BYTES = 4e9
_READERS = {".inp": read_deck, ".npz": RawMesh.load} | dict.fromkeys(NASTRAN_SUFFIXES, read_nastran)


def read_mesh(path: Path, case: Case, budget: MemoryBudget) -> tuple[Mesh, list[str]]:
    """Also what the log should say of it. For voxels, it is the mesh that they stand for."""
    with collecting_doubts() as doubts:
        mesh, notes = _tidied(path, case, budget)
    mesh.stated = mesh.stated._replace(doubts=tuple(doubts))
    return mesh, notes


def _tidied(path: Path, case: Case, budget: MemoryBudget) -> tuple[Mesh, list[str]]:
    suffix, table = path.suffix.lower(), case.mesh
    if table.cell_size and suffix not in CAD_SUFFIXES and table.grid != "voxel":
        raise InputError(f"mesh.cell_size: {path.name} is meshed already. Remove the key.")
    has_a_unit = suffix in (*STEP_SUFFIXES, *IGES_SUFFIXES)
    if table.unit and not has_a_unit:
        raise InputError("mesh.unit: only a STEP file or an IGES file has a unit. Remove the key.")
    if table.close_gaps and not (has_a_unit or suffix == ".brep"):
        raise InputError("mesh.close_gaps goes with a STEP, IGES or BREP file. Remove the key.")
    if has_a_unit and case.units:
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
        doubt_if(
            case.limits_buckling and not case.is_real,
            "The shells of %s are analysed in their plane only, as %s. They may buckle out of it "
            'far sooner: set mesh.element = "shell".',
            path.name,
            reason if is_free else "the case names another element",
        )
    notes = dict.fromkeys([*raw.notes, f"its bounding box is {mesh.describe_extent()}"])
    return mesh, [f"{path.name}: {note}." for note in notes]


def read_outside(path: Path) -> tuple[Mesh, bool]:
    """To look at, and whether the part is solid. One from CAD gives only its faces, as a shell."""
    table, budget = MeshTable.model_construct(file=path), MemoryBudget(math.inf, 1, False, 0)
    try:
        raw = _read(path.absolute(), path.suffix.lower(), table, budget, outside=True)
        if path.suffix.lower() in SOLID_SUFFIXES:
            is_solid = any(group.label.startswith("volume") for group in raw.groups)
            raw.groups = [group for group in raw.groups if group.elements]
            return tidy(raw), is_solid
        mesh = tidy(raw, as_shell=raw.has_shells)
        return mesh, mesh.shape.dimension == 3
    except Unreadable as error:
        raise InputError(f"{path}: {error}.".replace(" relative to the case file", "")) from None


def _read(
    path: Path, suffix: str, table: MeshTable, budget: MemoryBudget, outside: bool = False
) -> RawMesh:
    if suffix not in (*PART_SUFFIXES, ".npz"):
        raise Unreadable(
            f"that format is not read. Give a file that ends in {', '.join(PART_SUFFIXES)}"
        )
    if not path.is_file():
        raise Unreadable("there is no such file. Give its path relative to the case file")
    if (size := path.stat().st_size) > MAX_BYTES:
        raise Unreadable(
            f"it has {size / 1e9:.1f} GB, and the limit is 4 GB. Mesh it more coarsely"
        )
    kinds = table.grid == "voxel", table.element == "shell", outside
    request = Request(str(path), table.cell_size, table.unit, table.close_gaps, *kinds)
    try:
        raw = _READERS[suffix](path) if suffix in _READERS else _in_worker(request, budget)
    except (OSError, ValueError, KeyError, EOFError, OverflowError, zipfile.BadZipFile) as error:
        raise Unreadable(f"it cannot be read ({error}). Check it, or export it again") from None
    for warning in raw.warnings:
        log.warning("%s: %s.", path.name, warning)
    for text in raw.doubts:
        doubt("%s", text)
    return raw


def _in_worker(request: Request, budget: MemoryBudget) -> RawMesh:
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        (scratch / "request.json").write_text(json.dumps([request, budget]))
        status = run_module("bucklex.mesh.readers.worker", name)
        if (scratch / "refusal.txt").exists():
            raise Unreadable((scratch / "refusal.txt").read_text("utf-8"))
        if status or not (scratch / "mesh.npz").exists():
            raise Unreadable(
                f"the reader ended with status {status}. Check that the file opens in "
                "gmsh, or give a larger mesh.cell_size"
            )
        return RawMesh.load(scratch / "mesh.npz")
