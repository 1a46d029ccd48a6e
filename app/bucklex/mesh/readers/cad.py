""".geo scripts, and STEP, IGES and BREP files, meshed by gmsh. In the worker process only."""

import re
import shutil
from pathlib import Path

import gmsh
import numpy as np

from bucklex.case.tables.settings import IGES_SUFFIXES, STEP_SUFFIXES
from bucklex.case.text import decode
from bucklex.mesh.readers.cad_units import MILLIMETRES, declared_unit, unit_of_iges
from bucklex.mesh.readers.geo_script import stage_script
from bucklex.mesh.readers.gmsh_model import (
    Sizing,
    extent,
    extract_part,
    follow_curves,
    generate,
    model_dimension,
    model_volume,
    natural_size,
    physical_groups,
    set_options,
)
from bucklex.mesh.readers.raw import EDGES, KINDS, RawMesh, Unreadable

_UNIT_NAMES = {"m": "metres (m)", "mm": "millimetres (mm)", "in": "inches (in)"}
_SEWING = 1e-5  # Of the part's size: the widest gap between the loose faces of an IGES file.


def read_geo(path: Path, scratch: Path, sizing: Sizing) -> RawMesh:
    skipped: set[str] = set()
    script = stage_script(path, scratch, skipped)
    gmsh.open(str(script.rename(script.with_suffix(".geo"))))
    dimension, scale = model_dimension(), gmsh.option.getNumber("Mesh.ScalingFactor")
    for_voxels = sizing.for_voxels and dimension == 3
    if sizing.cell_size:
        set_options(MeshSizeFromPoints=0, MeshSizeMin=0, MeshSizeFactor=1)
        if for_voxels:
            follow_curves(sizing.cell_size / scale, for_voxels=True)
        generate(dimension, sizing.cell_size / scale, sizing)
    elif not len(gmsh.model.mesh.getElementTypes(dimension)):
        gmsh.model.mesh.generate(dimension)
    mesh = extract_part(physical_groups(), curved=not for_voxels)
    if scale != 1:
        mesh.measure_in(1 / scale)
        mesh.notes.append(f"its lengths are multiplied by its Mesh.ScalingFactor, {scale:g}")
    if skipped:
        mesh.notes.append(f"its commands {', '.join(sorted(skipped))} were skipped")
    if sizing.cell_size and not for_voxels:
        _compare_sizes(mesh, dimension, sizing.cell_size)
    return mesh


def read_cad(
    path: Path,
    scratch: Path,
    sizing: Sizing | None,
    *,
    unit: str | None,
    widest_gap: float | None,
    as_shell: bool,
) -> RawMesh:
    """Without a sizing, only its surfaces are meshed, to be looked at."""
    suffix, occ = path.suffix.lower(), gmsh.model.occ
    copy, declared = _copied(path, scratch)
    unit = None if suffix == ".brep" else unit or declared or "mm"
    scale = MILLIMETRES[unit or "mm"]  # OpenCASCADE converts to those, as its tolerances suit them.
    sheets = _count_sheets(copy)
    occ.importShapes(str(copy))
    if suffix in IGES_SUFFIXES and not occ.getEntities(3):
        sheets = _sew(into_solids=not as_shell)
    parts = occ.getEntities(3) or occ.getEntities(2)
    if len(parts) > 1:
        gmsh.option.setNumber("Geometry.ToleranceBoolean", (widest_gap or 0) * scale)
        occ.fragment(parts[:1], parts[1:])
    occ.synchronize()
    dimension = model_dimension()
    if sizing:
        size = natural_size(model_volume(dimension), dimension)
        size = sizing.cell_size * scale if sizing.cell_size else size
        follow_curves(size, sizing.for_voxels and dimension == 3)
        generate(dimension, size, sizing)
    else:
        size = float(extent(3).max()) / 25
        set_options(MeshSizeMax=size, MeshSizeMin=size / 50, MeshSizeFromCurvature=16)
        set_options(MeshSizeExtendFromBoundary=0)
        gmsh.model.mesh.generate(2)
    mesh = extract_part(curved=bool(sizing and not (sizing.for_voxels and dimension == 3)))
    mesh.measure_in(scale)
    mesh.unit, note = unit, f"the cell size is {size / scale:.4g}"
    if unit:
        name = _UNIT_NAMES.get(declared or "", declared or "mixed or unknown")
        note = f"its unit is {name}, and the case's lengths are taken in {unit}; {note}"
    mesh.notes.append(note)
    if len(parts) > 1:
        mesh.notes.append(f"its {len(parts)} parts are joined wherever they touch")
    if sheets and dimension == 3:
        mesh.doubts.append(
            f"The file's {sheets} faces that belong to no solid are left out, as a model has cells "
            "of one dimension only. Thicken them into solids, or delete them."
        )
    return mesh


def _copied(path: Path, scratch: Path) -> tuple[Path, str | None]:
    """With the unit that it declares."""
    suffix = path.suffix.lower()
    copy, content = scratch / f"part{suffix}", path.read_bytes()
    if suffix in STEP_SUFFIXES:
        if "ISO-10303-21" not in (text := content.decode("latin-1"))[:200]:
            raise Unreadable(
                "it is not a STEP file, which starts with ISO-10303-21. Export it again"
            )
        return Path(shutil.copyfile(path, copy)), declared_unit(text)
    copy.write_text(text := decode(content, path), encoding="latin-1", errors="replace")
    if suffix in IGES_SUFFIXES and not re.search(r"(?m)^.{72}G *0*1\b", text):
        raise Unreadable("it is not an IGES file, which has a global section. Export it again")
    if suffix == ".brep" and "CASCADE Topology" not in text[:200]:
        raise Unreadable("it is not a BREP file in text form. Export it again, or as STEP")
    return copy, unit_of_iges(text) if suffix in IGES_SUFFIXES else None


def _count_sheets(path: Path) -> int:
    """In a model of its own, as they would change the numbers of the solids' faces."""
    gmsh.model.add("sheets")
    gmsh.model.occ.importShapes(str(path), highestDimOnly=False)
    count = len(_loose_faces())
    gmsh.model.remove()
    return count


def _loose_faces() -> list[tuple[int, int]]:
    gmsh.model.occ.synchronize()
    faces = gmsh.model.getEntities(2)
    return [face for face in faces if not len(gmsh.model.getAdjacencies(*face)[0])]


def _sew(*, into_solids: bool) -> int:
    """Each closed skin becomes a solid, or a cavity in one. Counts the other faces."""
    occ = gmsh.model.occ
    occ.synchronize()
    kept = {"fixDegenerated": False, "fixSmallEdges": False, "fixSmallFaces": False}
    occ.healShapes([], _SEWING * extent(3).max(), sewFaces=True, makeSolids=False, **kept)
    occ.synchronize()
    skins = closed_skins() if into_solids else []
    solids = [occ.addVolume([occ.addSurfaceLoop(faces)]) for faces in skins]
    occ.synchronize()
    solids.sort(key=lambda solid: -abs(occ.getMass(3, solid)))
    for index, solid in enumerate(solids):
        corners = gmsh.model.getBoundary([(3, solid)], combined=False, recursive=True)
        points = np.ravel([gmsh.model.getValue(*corner, []) for corner in corners])
        present = (own for own in solids[:index] if (3, own) in gmsh.model.getEntities(3))
        for outer in (
            own for own in present if gmsh.model.isInside(3, own, points) == len(corners)
        ):
            occ.cut([(3, outer)], [(3, solid)])
            occ.synchronize()
            break
    if not (loose := _loose_faces()) or not solids:
        return 0
    occ.remove(loose, recursive=True)
    return len(loose)


def closed_skins() -> list[list[int]]:
    """The sets of faces that hang together, and that have no free edge."""
    skins, left = [], {number for _, number in gmsh.model.getEntities(2)}
    while left:
        skin, is_closed = [min(left)], True
        for face in skin:
            edges = [abs(own) for _, own in gmsh.model.getBoundary([(2, face)], combined=False)]
            for edge in edges:
                beside = gmsh.model.getAdjacencies(1, edge)[0].tolist()
                skin += [other for other in dict.fromkeys(beside) if other not in skin]
                is_a_pole = (
                    not np.ptp(np.reshape(gmsh.model.getBoundingBox(1, edge), (2, 3)), axis=0).max()
                    > _SEWING * extent(3).max()
                )
                is_closed &= len(set(beside)) > 1 or edges.count(edge) > 1 or is_a_pole
        left -= set(skin)
        skins += [skin] * is_closed
    return skins


def _compare_sizes(mesh: RawMesh, dimension: int, cell_size: float) -> None:
    blocks = ((kind, rows) for kind, rows in mesh.elements.items() if KINDS[kind][0] == dimension)
    edges = [np.subtract(*mesh.points_of(rows[:, EDGES[kind]].T)) for kind, rows in blocks]
    longest = np.concatenate([np.linalg.norm(own, axis=2).max(axis=0) for own in edges])
    # gmsh's own tetrahedra have edges of up to about twice the size.
    if not 0.4 < (typical := float(np.median(longest))) / cell_size < dimension - 0.4:
        mesh.warnings.append(
            f"its cells are about {typical:.3g} long, and not the {cell_size:g} of mesh.cell_size. "
            "The script's Transfinite lines, Layers or size fields, or its small features, set that"
        )
