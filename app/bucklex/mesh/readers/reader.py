"""Reads `[mesh] file`, whatever its format."""

import logging
from functools import partial
from pathlib import Path

from bucklex.case.mesh_formats import FORMATS, format_of
from bucklex.case.schema import Case
from bucklex.case.shells import reason_to_stay_plane
from bucklex.errors import InputError
from bucklex.mesh.mesh import Mesh
from bucklex.mesh.readers.raw import RawMesh, Request, Unreadable
from bucklex.mesh.readers.tidy import tidy
from bucklex.mesh.readers.worker import read_or_refuse
from bucklex.mesh.resolution import size_for_cad
from bucklex.mesh.size import MemoryBudget
from bucklex.runtime.child import ChildFailed, in_child
from bucklex.runtime.doubts import collecting_doubts, doubt, doubt_if
from bucklex.runtime.memory import memory_limit

log = logging.getLogger(__name__)

MAX_BYTES = 4e9


def read_mesh(
    path: Path,
    case: Case,
    budget: MemoryBudget,
    *,
    for_voxels: bool = False,
    voxel_size: float | None = None,
    has_extension: bool = False,
    has_run: bool = False,
) -> tuple[Mesh, list[str]]:
    """The file's mesh, or the one that its voxels stand for, and what the log should say of it."""
    table, file_format = case.mesh, format_of(path)
    for_voxels = for_voxels or table.grid == "voxel"
    if table.cell_size and not (file_format.is_geometry or for_voxels):
        raise InputError(f"mesh.cell_size: {path.name} is meshed already. Remove the key.")
    if table.unit and not file_format.has_unit:
        raise InputError("mesh.unit: only a STEP file or an IGES file has a unit. Remove the key.")
    if table.close_gaps and not file_format.is_brep:
        raise InputError("mesh.close_gaps goes with a STEP, IGES or BREP file. Remove the key.")
    size, unit = voxel_size or table.cell_size, case.units or table.unit
    as_shell = table.element == "shell"
    chooses_size = for_voxels or (case.optimize and not (as_shell or has_run))
    if file_format.is_geometry:  # It takes some seconds.
        log.info("Meshing %s.", path.name)
    with collecting_doubts() as doubts:
        try:
            request = Request(path, budget, size, unit, table.close_gaps, for_voxels, as_shell)
            has_thickness = any([case.material.thickness, *(r.thickness for r in case.region)])
            choose = partial(size_for_cad, case, for_voxels) if chooses_size and not size else None
            raw = _read(request._replace(has_thickness=has_thickness, choose_size=choose))
            mesh = _for_the_element(raw, path, case, has_extension)
        except Unreadable as error:
            raise InputError(f"mesh.file: {path}: {error}.") from None
    mesh.unit, mesh.stated = mesh.unit or case.units, mesh.stated._replace(doubts=tuple(doubts))
    notes = dict.fromkeys([*raw.notes, f"its bounding box is {mesh.describe_extent()}"])
    return mesh, [f"{path.name}: {note}." for note in notes]


def read_outside(path: Path) -> tuple[Mesh, bool]:
    """A mesh to look at, and whether the part is solid. CAD gives only its faces, as a shell."""
    budget = MemoryBudget(memory_limit(), 1, False, 0)
    try:
        raw = _read(Request(path.absolute(), budget, surface_only=True))
        if format_of(path).is_geometry and not format_of(path).sets_sizes:
            is_solid = any(group.label.startswith("volume") for group in raw.groups)
            raw.groups = [group for group in raw.groups if group.elements]
            return tidy(raw), is_solid
        mesh = tidy(raw, as_shell=raw.has_shells)
        return mesh, mesh.shape.dimension == 3
    except Unreadable as error:
        raise InputError(f"{path}: {error}.".replace(" relative to the case file", "")) from None


def _read(request: Request) -> RawMesh:
    if not (entry := format_of(request.path)).reader:
        known = ", ".join(s for other in FORMATS for s in other.suffixes if s != ".npz")
        raise Unreadable(f"that format is not read. Give a file that ends in {known}")
    if not request.path.exists():
        raise Unreadable("there is no such file. Give its path relative to the case file")
    if (size := request.path.stat().st_size) > MAX_BYTES:
        raise Unreadable(
            f"it has {size / 1e9:.1f} GB, and the limit is 4 GB. Mesh it more coarsely"
        )
    try:
        raw = in_child(read_or_refuse, request) if entry.in_worker else read_or_refuse(request)
    except ChildFailed as error:
        raise Unreadable(
            f"the reader failed, as {error}. Check that the file opens in gmsh, or give a larger "
            "mesh.cell_size"
        ) from None
    if isinstance(raw, Unreadable):
        raise raw
    for warning in raw.warnings:
        log.warning("%s: %s.", request.path.name, warning)
    for text in raw.doubts:
        doubt("%s", text)
    return raw


def _for_the_element(raw: RawMesh, path: Path, case: Case, has_extension: bool) -> Mesh:
    """The tidy mesh. A flat one of shells is a shell or a 2D mesh, as the case needs."""
    is_named, as_shell = "element" in case.mesh.stated, case.mesh.element == "shell"
    reason = (
        "the case names another element" if is_named else reason_to_stay_plane(case, has_extension)
    )
    mesh = tidy(raw, as_shell=as_shell or (raw.has_shells and not reason))
    if is_named and mesh.is_shell != as_shell:
        found = "surfaces that are not flat, and so a shell" if mesh.is_shell else "solids"
        raise InputError(f"mesh.element: the cells of {path.name} are {found}. Remove the key.")
    if raw.has_shells and mesh.dimension == 2:
        doubt_if(
            case.limits_buckling and not case.is_real,
            "The shells of %s are analysed in their plane only, as %s. They may buckle out of it "
            'far sooner: set mesh.element = "shell".',
            path.name,
            reason,
        )
    return mesh
