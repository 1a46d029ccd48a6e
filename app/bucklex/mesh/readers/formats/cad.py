"""STEP, IGES and BREP files, which gmsh reads with OpenCASCADE and meshes."""

import re
from pathlib import Path

import gmsh
import numpy as np
from scipy.spatial import KDTree

from bucklex.case.tables.units import MILLIMETRES
from bucklex.mesh.readers import gmsh_model
from bucklex.mesh.readers.raw import RawMesh, Request, Unreadable, entity_label
from bucklex.mesh.readers.text import read_text
from bucklex.mesh.rigid import node_pieces

_IGES_FLAGS = {"": "in", "1": "in", "2": "mm", "4": "ft", "6": "m", "9": "um", "10": "cm"}
_STEP_UNITS = {
    "MICROMETRE": "um",
    "MILLIMETRE": "mm",
    "CENTIMETRE": "cm",
    "METRE": "m",
    "INCH": "in",
    "FOOT": "ft",
}
_UNIT_NAMES = {"m": "metres (m)", "mm": "millimetres (mm)", "in": "inches (in)"}
# A name, in which some writers forget to double an apostrophe, or a comment.
_STEP_TEXT = re.compile(r"'((?:[^']+|''|'(?!\s*[,)]))*+)'|/\*.*?\*/", re.DOTALL)
_STEP_SYNTAX = re.compile(r"[^\w .:{}-]")
_SEWING = 1e-5  # Of the part's size: the widest gap between loose faces that are sewn.
_NEAR_MISS = 1e-3  # Of the part's size: sheets that are nearer are meant to touch.


def read(request: Request) -> RawMesh:
    copy, declared = _checked_copy(request.path)
    unit = None if copy.endswith(".brep") else request.unit or declared or "mm"
    scale = MILLIMETRES[unit or "mm"]  # OpenCASCADE converts to those, as its tolerances suit them.
    gmsh_model.start()
    occ, sheets = gmsh.model.occ, _count_sheets(copy)
    occ.importShapes(copy)
    may_fill, given = not (request.as_shell or request.has_thickness), dict[int, list[float]]()
    if copy.endswith(".iges") and not occ.getEntities(3):
        sheets = _sew(into_solids=may_fill)
    elif may_fill and not occ.getEntities(3) and _encloses_a_volume(copy):
        given, sheets = _face_marks(), _sew(into_solids=True)
    parts = occ.getEntities(3) or occ.getEntities(2)
    if len(parts) > 1:
        gmsh.option.setNumber("Geometry.ToleranceBoolean", (request.widest_gap or 0) * scale)
        occ.fragment(parts[:1], parts[1:])
    occ.synchronize()
    if not (request.surface_only or request.widest_gap or occ.getEntities(3)):
        _require_no_gap(scale)
    volume = gmsh_model.volume()
    dimension, extent = gmsh_model.dimension(), gmsh_model.sides() / scale
    if request.choose_size and (dimension == 3 or extent[2] < _SEWING * extent.max()):
        chosen = request.choose_size(volume / scale**dimension, extent[:dimension])
        request = request._replace(cell_size=chosen)
    if request.surface_only:
        size = float(gmsh_model.extent().max()) / 25
        gmsh_model.set_options(MeshSizeMax=size, MeshSizeMin=size / 50, MeshSizeFromCurvature=16)
        gmsh_model.set_options(MeshSizeExtendFromBoundary=0)
        gmsh.model.mesh.generate(2)
    else:
        size = request.cell_size * scale if request.cell_size else gmsh_model.default_size(volume)
        gmsh_model.follow_curves(size, request)
        gmsh_model.generate(size, volume, request)
    is_solved = not (request.surface_only or gmsh_model.is_under_voxels(request))
    mesh = gmsh_model.extract_part(curved=is_solved)
    mesh.measure_in(scale)
    mesh.cell_size = request.cell_size
    mesh.unit, note = unit, f"the cell size is {size / scale:.4g}"
    if unit:
        name = _UNIT_NAMES.get(declared or "", declared or "mixed or unknown")
        note = f"its unit is {name}, and the case's lengths are taken in {unit}; {note}"
    mesh.notes.append(note)
    if given:
        _renumber_faces(mesh, given)
        mesh.notes.append("its faces are sewn into a solid; with a thickness they would be a shell")
    if len(parts) > 1:
        mesh.notes.append(f"its {len(parts)} parts are joined wherever they touch")
    if sheets and gmsh_model.dimension() == 3:
        mesh.doubts.append(
            f"The file's {sheets} faces that belong to no solid are left out, as a model has cells "
            "of one dimension only. Thicken them into solids, or delete them."
        )
    return mesh


def _checked_copy(path: Path) -> tuple[str, str | None]:
    """The name of a copy that gmsh can take, and the unit that the file declares."""
    if path.suffix.lower() in (".step", ".stp"):
        name, text = "part.step", _in_ascii(read_text(path, "surrogateescape"))
        text = _STEP_TEXT.sub(_harmless, text)
        if "ISO-10303-21" not in text[:200]:
            raise Unreadable(
                "it is not a STEP file, which starts with ISO-10303-21. Export it again"
            )
        unit = unit_of_step(text)
    elif path.suffix.lower() == ".brep":
        name, text, unit = "part.brep", read_text(path), None
        if "CASCADE Topology" not in text[:200]:
            raise Unreadable("it is not a BREP file in text form. Export it again, or as STEP")
    else:
        lines = read_text(path, "surrogateescape").split("\n")
        # A line has 80 columns. Most writers count them in bytes, and some in letters.
        rows = (
            line.encode("ascii", "replace").decode() if len(line) == 80 else _in_ascii(line)
            for line in lines
        )
        name, text = "part.iges", "\n".join(rows)
        if not re.search(r"(?m)^.{72}G *0*1\b", text):
            raise Unreadable("it is not an IGES file, which has a global section. Export it again")
        unit = _unit_of_iges(text)
    Path(name).write_text(text, encoding="latin-1", errors="replace")
    return name, unit


def _in_ascii(text: str) -> str:
    """With a question mark for each other byte."""
    return text.encode(errors="surrogateescape").translate(bytes(range(128)) + b"?" * 128).decode()


def _harmless(found: re.Match[str]) -> str:
    """A name without what could be taken for STEP's syntax, or a space for a comment."""
    return " " if found[1] is None else f"'{_STEP_SYNTAX.sub('_', found[1])}'"


def unit_of_step(text: str) -> str | None:
    """The unit of a STEP file, or None if its parts differ or the unit is an unusual one."""
    contexts = re.findall(r"GLOBAL_UNIT_ASSIGNED_CONTEXT\s*\(\s*\(([^)]*)\)", text)
    in_use = {number for context in contexts for number in re.findall(r"#(\d+)", context)}
    units = set()
    for number, body in re.findall(r"#(\d+)\s*=\s*(\([^;]*\bLENGTH_UNIT[^;]*);", text):
        converted = re.search(r"CONVERSION_BASED_UNIT\s*\(\s*'([^']*)'", body)
        prefix = re.search(r"SI_UNIT\s*\(\s*\.(\w+)\.\s*,", body)
        name = converted[1] if converted else f"{prefix[1] if prefix else ''}METRE"
        if number in in_use:
            units.add(_STEP_UNITS.get(name.upper().replace("METER", "METRE")))
    return units.pop() if len(units) == 1 else None


def _unit_of_iges(text: str) -> str | None:
    """The unit in entry 14 of the global section, where a text is its length, H and its letters."""
    rest, entries = "".join(re.findall(r"(?m)^(.{72})G", text)), list[str]()
    while rest.strip() and len(entries) < 14:
        length = re.match(r"\s*(\d+)H", rest)
        entry, _, rest = rest[length.end() + int(length[1]) if length else 0 :].partition(",")
        entries.append(entry.strip())
    return _IGES_FLAGS.get(entries[-1]) if len(entries) == 14 else None


def _count_sheets(file: str) -> int:
    """Counts the faces of no solid in a second model, as they would renumber the solids' faces."""
    gmsh.model.add("sheets")
    gmsh.model.occ.importShapes(file, highestDimOnly=False)
    count = len(_loose_faces())
    gmsh.model.remove()
    return count


def _loose_faces() -> list[tuple[int, int]]:
    gmsh.model.occ.synchronize()
    faces = gmsh.model.getEntities(2)
    return [face for face in faces if not len(gmsh.model.getAdjacencies(*face)[0])]


def _encloses_a_volume(file: str) -> bool:
    """Whether loose faces do. The file is then imported anew, as sewing renumbers them."""
    if not _loose_faces():
        return False
    _sew(into_solids=False)
    encloses = bool(_closed_skins())
    gmsh.clear()
    gmsh.model.occ.importShapes(file)
    return encloses


def _face_marks() -> dict[int, list[float]]:
    """The centre and the size of each face, by which it is known under another number."""
    occ = gmsh.model.occ
    return {
        number: [*occ.getCenterOfMass(2, number), abs(occ.getMass(2, number)) ** 0.5]
        for _, number in occ.getEntities(2)
    }


def _renumber_faces(mesh: RawMesh, given: dict[int, list[float]]) -> None:
    """Gives sewn faces their first numbers, so a label means one face in a solid and in a shell."""
    sewn = _face_marks()
    numbers = np.array(list(given))[KDTree(list(given.values())).query(list(sewn.values()))[1]]
    if len(set(numbers)) == len(sewn):  # Otherwise bodies that touch have split some.
        of_label = {entity_label(2, now): int(n) for now, n in zip(sewn, numbers, strict=True)}
        for group in mesh.groups:
            if number := of_label.get(group.label):
                group.label, group.number = entity_label(2, number), number


def _sew(*, into_solids: bool) -> int:
    """Makes each closed skin a solid, or a cavity in one. Returns the count of the other faces."""
    occ = gmsh.model.occ
    occ.synchronize()
    kept = {"fixDegenerated": False, "fixSmallEdges": False, "fixSmallFaces": False}
    occ.healShapes([], _SEWING * gmsh_model.extent().max(), sewFaces=True, makeSolids=False, **kept)
    occ.synchronize()
    if not (into_solids and (skins := _closed_skins())):
        return 0
    solids, outers = [occ.addVolume([occ.addSurfaceLoop(faces)]) for faces in skins], list[int]()
    occ.synchronize()
    for solid in sorted(solids, key=lambda solid: -abs(occ.getMass(3, solid))):
        corners = gmsh.model.getBoundary([(3, solid)], combined=False, recursive=True)
        points = np.ravel([gmsh.model.getValue(*corner, []) for corner in corners])
        if around := [n for n in outers if gmsh.model.isInside(3, n, points) == len(corners)]:
            occ.cut([(3, around[0])], [(3, solid)])
            occ.synchronize()
        else:
            outers.append(solid)
    occ.remove(loose := _loose_faces(), recursive=True)
    return len(loose)


def _closed_skins() -> list[list[int]]:
    """The sets of faces that hang together, and that have no free edge."""
    skins, left = [], {number for _, number in gmsh.model.getEntities(2)}
    shortest = _SEWING * gmsh_model.extent().max()
    while left:
        skin, is_closed = [min(left)], True
        for face in skin:
            edges = [abs(edge) for _, edge in gmsh.model.getBoundary([(2, face)], combined=False)]
            for edge in edges:
                beside = gmsh.model.getAdjacencies(1, edge)[0].tolist()
                skin += [other for other in dict.fromkeys(beside) if other not in skin]
                is_a_pole = gmsh_model.extent(1, edge).max() <= shortest
                is_closed &= len(set(beside)) > 1 or edges.count(edge) > 1 or is_a_pole
        left -= set(skin)
        if is_closed:
            skins.append(skin)
    return skins


def _require_no_gap(scale: float) -> None:
    """Refuses the sheets of a shell that all but touch, and are joined nowhere."""
    model, extent = gmsh.model, gmsh_model.extent()
    faces, reach = [number for _, number in model.getEntities(2)], _NEAR_MISS * extent.max()
    if np.ptp(np.reshape(model.getBoundingBox(-1, -1), (2, 3))[:, 2]) < reach:
        return  # The gaps of a 2D mesh get a warning.
    joints = [model.getAdjacencies(*edge)[0].tolist() for edge in model.getEntities(1)]
    links = np.array([(beside[0], face) for beside in joints for face in beside])
    pieces = node_pieces(links, max(faces) + 1)[1][faces]
    boxes = np.array([model.getBoundingBox(2, face) for face in faces])
    for n, face in enumerate(faces):
        is_near = np.maximum(boxes[:, :3] - boxes[n, 3:], boxes[n, :3] - boxes[:, 3:]) < reach
        for other in np.flatnonzero(is_near.all(axis=1) & (pieces > pieces[n])):
            gap, *point = model.occ.getDistance(2, face, 2, faces[other])
            if 1e-6 * reach < gap < reach:
                raise Unreadable(
                    f"there is a gap of {gap / scale:.3g} between surface {face} and surface "
                    f"{faces[other]}, at {(np.array(point[:3]) / scale).round(6).tolist()}. To "
                    f"join them, set mesh.close_gaps = {2 * gap / scale:.2g}. A value below the "
                    "gap keeps them apart"
                )
