""".msh, .geo and STEP files, through gmsh. It runs in the worker process only."""

import re
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import gmsh
import numpy as np

from bucklex.case.text import decode
from bucklex.model.files.geo_script import stage_script
from bucklex.model.files.raw import (
    KINDS,
    Elements,
    RawGroup,
    RawMesh,
    Unreadable,
    add_elements,
    entity_label,
)
from bucklex.model.files.step_units import MILLIMETRES, declared_unit
from bucklex.model.simplices import UNIT_SIMPLEX

# Called with the dimension, the expected cells and the extent. It may refuse them.
type SizeCheck = Callable[[int, float, np.ndarray], None]

_KIND_BY_CORNERS = {shape: kind for kind, shape in KINDS.items()}
_DEFAULT_CELLS = 20_000
_MOST_CELLS_UNDER_VOXELS = 60_000
_CELLS_AROUND_A_CIRCLE = {False: 12, True: 24}  # By whether the mesh is for voxels.


class Sizing(NamedTuple):
    """A mesh that voxels stand for only has to have the shape, and is never solved."""

    cell_size: float | None
    for_voxels: bool
    check: SizeCheck


def start() -> None:
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)


def read_msh(path: Path, scratch: Path) -> RawMesh:
    content = path.read_bytes()
    if not re.search(rb"\$MeshFormat\s+[\d.]+ 1 ", content[:2000]):
        content = (decode(content, path).strip() + "\n").encode()
    # gmsh would run anything else as a script.
    header = re.match(rb"(\$Comments.*?\$EndComments\s+)?\$MeshFormat\s+(\d)", content, re.DOTALL)
    if not header:
        raise Unreadable("it is not a gmsh mesh, which starts with $MeshFormat. Save it from gmsh")
    (scratch / "mesh.msh").write_bytes(content)
    # Format 2 tags each element, and gmsh would spread one element's tag over its whole entity.
    tags_are_entities = header[2] == b"2"
    gmsh.option.setNumber("Mesh.SwitchElementTags", tags_are_entities)
    gmsh.open(str(scratch / "mesh.msh"))
    if not tags_are_entities:
        return _extract(_physical_groups())
    mesh = _extract({entity: [entity[1]] for entity in gmsh.model.getEntities() if entity[1] > 0})
    # With Mesh.SaveAll, gmsh writes the names in this format but tags no element.
    names = re.search(rb"\$PhysicalNames(.*?)\$End", content, re.DOTALL)
    found = {group.label for group in mesh.groups}
    for dimension, number, name in re.findall(rb'(\d) (\d+) "(.*)"', names[1] if names else b""):
        if (label := entity_label(int(dimension), int(number))) not in found:
            mesh.groups.append(RawGroup(label, name.decode(errors="replace"), int(number)))
            mesh.notes.append(
                "some names have no elements; format 4.1 keeps them with Mesh.SaveAll"
            )
    return mesh


def read_geo(path: Path, scratch: Path, sizing: Sizing) -> RawMesh:
    skipped: set[str] = set()
    script = stage_script(path, scratch, skipped)
    gmsh.open(str(script.rename(script.with_suffix(".geo"))))
    dimension = _dimension()
    if sizing.cell_size:
        gmsh.option.setNumber("Mesh.MeshSizeFromPoints", 0)
        gmsh.option.setNumber("Mesh.MeshSizeMin", 0)
        if sizing.for_voxels and dimension == 3:
            _follow_curves(sizing.cell_size, for_voxels=True)
        _generate(dimension, sizing.cell_size, sizing)
    elif not len(gmsh.model.mesh.getElementTypes(dimension)):
        gmsh.model.mesh.generate(dimension)
    mesh = _extract(_physical_groups() or _entity_groups())
    if skipped:
        mesh.notes.append(f"its commands {', '.join(sorted(skipped))} were skipped")
    return mesh


def read_step(path: Path, scratch: Path, unit: str | None, sizing: Sizing | None) -> RawMesh:
    """Without a sizing, only its surfaces are meshed, to be looked at."""
    text = path.read_text("latin-1")
    if "ISO-10303-21" not in text[:200]:
        raise Unreadable("it is not a STEP file, which starts with ISO-10303-21. Export it again")
    declared = declared_unit(text)
    unit = unit or declared or "mm"
    # OpenCASCADE converts to millimetres, for which its tolerances are made.
    gmsh.model.occ.importShapes(str(shutil.copyfile(path, scratch / "part.step")))
    parts = gmsh.model.occ.getEntities(3) or gmsh.model.occ.getEntities(2)
    if len(parts) > 1:
        gmsh.model.occ.fragment(parts[:1], parts[1:])
    gmsh.model.occ.synchronize()
    dimension = _dimension()
    natural = (_volume(dimension) / _DEFAULT_CELLS / UNIT_SIMPLEX[dimension]) ** (1 / dimension)
    if sizing:
        size = sizing.cell_size * MILLIMETRES[unit] if sizing.cell_size else natural
        _follow_curves(size, sizing.for_voxels and dimension == 3)
        _generate(dimension, size, sizing)
    else:
        _mesh_surfaces(size := float(_extent(3).max()) / 25)
    mesh = _extract(_entity_groups())
    mesh.points, mesh.unit = mesh.points / MILLIMETRES[unit], unit
    names = {"m": "metres (m)", "mm": "millimetres (mm)", "in": "inches (in)"}
    mesh.notes.append(
        f"its unit is {names.get(declared or '', declared or 'mixed or unknown')}, and the case's "
        f"lengths are taken in {unit}; the cell size is {size / MILLIMETRES[unit]:.4g}"
    )
    if len(parts) > 1:
        mesh.notes.append(f"its {len(parts)} parts are joined wherever they touch")
    return mesh


def _dimension() -> int:
    if gmsh.model.getDimension() < 2:
        raise Unreadable("it has no surface or volume to mesh. Add one")
    return int(gmsh.model.getDimension())


def _extent(dimension: int) -> np.ndarray:
    return np.sort(np.ptp(np.reshape(gmsh.model.getBoundingBox(-1, -1), (2, 3)), axis=0))[
        -dimension:
    ]


def _volume(dimension: int) -> float:
    """Of the bounding box, where gmsh's own kernel made the geometry: that has no measure."""
    entities = gmsh.model.occ.getEntities(dimension)
    measured = sum(gmsh.model.occ.getMass(*entity) for entity in entities)
    return float(measured or _extent(dimension).prod())


def _follow_curves(size: float, for_voxels: bool) -> None:
    gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", _CELLS_AROUND_A_CIRCLE[for_voxels])
    gmsh.option.setNumber("Mesh.MeshSizeMin", size / 3)


def _generate(dimension: int, size: float, sizing: Sizing) -> None:
    cells = _volume(dimension) / (UNIT_SIMPLEX[dimension] * size**dimension)
    if sizing.for_voxels and dimension == 3:
        size *= max(1, cells / _MOST_CELLS_UNDER_VOXELS) ** (1 / 3)
    else:
        sizing.check(dimension, cells, _extent(dimension))
    gmsh.option.setNumber("Mesh.MeshSizeMax", size)
    gmsh.model.mesh.clear()
    gmsh.model.mesh.generate(dimension)
    for entity in gmsh.model.getEntities(dimension):
        if not len(gmsh.model.mesh.getElementTypes(*entity)):
            raise Unreadable(
                f"{entity_label(*entity)} could not be meshed. Try a smaller cell_size"
            )


def _mesh_surfaces(size: float) -> None:
    options = {"MeshSizeMax": size, "MeshSizeMin": size / 50, "MeshSizeFromCurvature": 16}
    for name, value in (options | {"MeshSizeExtendFromBoundary": 0}).items():
        gmsh.option.setNumber(f"Mesh.{name}", value)
    gmsh.model.mesh.generate(2)


def _physical_groups() -> dict[tuple[int, int], list[int]]:
    groups = gmsh.model.getPhysicalGroups()
    return {group: list(gmsh.model.getEntitiesForPhysicalGroup(*group)) for group in groups}


def _entity_groups() -> dict[tuple[int, int], list[int]]:
    """A part that has no groups gets one for each body and each of its faces."""
    dimension = _dimension()
    entities = gmsh.model.getEntities(dimension - 1) + gmsh.model.getEntities(dimension)
    return {entity: [entity[1]] for entity in entities}


def _extract(groups: dict[tuple[int, int], list[int]]) -> RawMesh:
    numbers, coordinates, _ = gmsh.model.mesh.getNodes()
    mesh = RawMesh(numbers.astype(np.int64), coordinates.reshape(-1, 3))
    mesh.second_order = _collect(mesh.elements, -1, -1)
    for (dimension, number), entities in groups.items():
        name = gmsh.model.getPhysicalName(dimension, number) or None
        mesh.groups.append(RawGroup(entity_label(dimension, number), name, int(number)))
        for entity in entities:
            _collect(mesh.groups[-1].elements, dimension, abs(entity))
    return mesh


def _collect(elements: Elements, dimension: int, entity: int) -> bool:
    """Adds the entity's elements. True if some have more nodes than corners."""
    types, _, node_lists = gmsh.model.mesh.getElements(dimension, entity)
    second_order = False
    for element_type, nodes in zip(types, node_lists, strict=True):
        name, own_dimension, _, count, _, corners = gmsh.model.mesh.getElementProperties(
            element_type
        )
        if (own_dimension, corners) not in _KIND_BY_CORNERS:
            raise Unreadable(f"it has elements of the type {name}. Mesh it with standard ones")
        add_elements(elements, _KIND_BY_CORNERS[own_dimension, corners], nodes.reshape(-1, count))
        second_order |= count > corners
    return second_order
