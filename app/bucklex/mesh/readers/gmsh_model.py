"""Meshes gmsh's current model, and takes the mesh out of it. It runs in the worker process only."""

from collections.abc import Callable
from typing import NamedTuple

import gmsh
import numpy as np

from bucklex.mesh.geometry.node_values import NodeValues
from bucklex.mesh.geometry.simplices import UNIT_SIMPLEX
from bucklex.mesh.readers.raw import (
    EDGES,
    KINDS,
    Elements,
    RawGroup,
    RawMesh,
    Unreadable,
    add_elements,
    entity_label,
)

# Called with the dimension, the expected cells and the extent. It may refuse them.
type SizeCheck = Callable[[int, float, np.ndarray], None]
type Groups = dict[tuple[int, int], list[int]]  # Entities, by dimension and number.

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


def set_options(**options: float) -> None:
    for name, value in options.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)


def model_dimension() -> int:
    if gmsh.model.getDimension() < 2:
        raise Unreadable("it has no surface or volume to mesh. Add one")
    return int(gmsh.model.getDimension())


def extent(dimension: int) -> np.ndarray:
    corners = np.reshape(gmsh.model.getBoundingBox(-1, -1), (2, 3))
    return np.sort(np.ptp(corners, axis=0))[-dimension:]


def model_volume(dimension: int) -> float:
    """Of the bounding box, where gmsh's own kernel made the geometry: that has no measure."""
    entities = gmsh.model.occ.getEntities(dimension)
    measured = sum(gmsh.model.occ.getMass(*entity) for entity in entities)
    return float(measured or extent(dimension).prod())


def natural_size(volume: float, dimension: int) -> float:
    return float((volume / _DEFAULT_CELLS / UNIT_SIMPLEX[dimension]) ** (1 / dimension))


def follow_curves(size: float, for_voxels: bool) -> None:
    set_options(MeshSizeFromCurvature=_CELLS_AROUND_A_CIRCLE[for_voxels], MeshSizeMin=size / 3)


def generate(dimension: int, size: float, sizing: Sizing, volume: float | None = None) -> None:
    cells = (volume or model_volume(dimension)) / (UNIT_SIMPLEX[dimension] * size**dimension)
    if sizing.for_voxels and dimension == 3:
        size *= max(1, cells / _MOST_CELLS_UNDER_VOXELS) ** (1 / 3)
    else:
        sizing.check(dimension, cells, extent(dimension))
    set_options(MeshSizeMax=size)
    gmsh.model.mesh.clear(gmsh.model.getEntities(3) if volume else [])
    gmsh.model.mesh.generate(dimension)
    for entity in gmsh.model.getEntities(dimension):
        if not len(gmsh.model.mesh.getElementTypes(*entity)):
            raise Unreadable(
                f"{entity_label(*entity)} could not be meshed. Try a smaller cell_size"
            )


def physical_groups() -> Groups:
    groups = gmsh.model.getPhysicalGroups()
    return {group: list(gmsh.model.getEntitiesForPhysicalGroup(*group)) for group in groups}


def extract(groups: Groups) -> RawMesh:
    numbers, coordinates, _ = gmsh.model.mesh.getNodes()
    mesh = RawMesh(numbers.astype(np.int64), coordinates.reshape(-1, 3))
    mesh.second_order = _collect(mesh.elements, -1, -1)
    if mesh.second_order:
        _add_midsides(mesh)
    for (dimension, number), entities in groups.items():
        name = gmsh.model.getPhysicalName(dimension, number) or None
        mesh.groups.append(RawGroup(entity_label(dimension, number), name, int(number)))
        for entity in entities:
            _collect(mesh.groups[-1].elements, dimension, abs(entity))
    return mesh


def extract_part(groups: Groups | None = None, *, curved: bool) -> RawMesh:
    """Of a geometry. Without groups, it gets one for each body, each face and each edge."""
    dimension = model_dimension()
    entities = gmsh.model.getEntities(dimension - 1) + gmsh.model.getEntities(dimension)
    mesh = extract(groups or {entity: [entity[1]] for entity in entities})
    if not groups and dimension == 3:
        mesh.groups += filter(
            None, (_edge(mesh, number) for _, number in gmsh.model.getEntities(1))
        )
    if curved and not mesh.second_order:
        # The mesh was taken first, as new nodes may change the numbers that checkpoints rely on.
        gmsh.model.mesh.setOrder(2)
        _add_midsides(mesh)
    return mesh


def _edge(mesh: RawMesh, number: int) -> RawGroup | None:
    """It has no number, which is a face's. A force on it is spread by length, by Simpson's rule."""
    group = RawGroup(entity_label(1, number))
    _collect(group.elements, 1, number)
    if (lines := group.elements.get("line")) is None:
        return None
    lengths = np.linalg.norm(np.subtract(*mesh.points_of(lines.T)), axis=1)
    ends = np.vstack([lines[:, [0, 0]], lines[:, [1, 1]], lines])
    group.shares = NodeValues(ends, np.concatenate([lengths, lengths, 4 * lengths]))
    return group


def _kind_of(element_type: int) -> tuple[str, int]:
    """With the number of its nodes."""
    name, dimension, _, count, _, corners = gmsh.model.mesh.getElementProperties(element_type)
    if (dimension, corners) not in _KIND_BY_CORNERS:
        raise Unreadable(f"it has elements of the type {name}. Mesh it with standard ones")
    return _KIND_BY_CORNERS[dimension, corners], count


def _collect(elements: Elements, dimension: int, entity: int) -> bool:
    """Adds the entity's elements. True if some have more nodes than corners."""
    types, _, node_lists = gmsh.model.mesh.getElements(dimension, entity)
    second_order = False
    for element_type, nodes in zip(types, node_lists, strict=True):
        kind, count = _kind_of(element_type)
        add_elements(elements, kind, nodes.reshape(-1, count))
        second_order |= count > KINDS[kind][1]
    return second_order


def _add_midsides(mesh: RawMesh) -> None:
    """From the model's elements of any higher order, which come in the order of the mesh's own."""
    numbers, coordinates, _ = gmsh.model.mesh.getNodes()
    now = RawMesh(numbers.astype(np.int64), coordinates.reshape(-1, 3))
    types, _, node_lists = gmsh.model.mesh.getElements(-1, -1)
    top, done = max(KINDS[kind][0] for kind in mesh.elements), dict.fromkeys(KINDS, 0)
    for element_type, nodes in zip(types, node_lists, strict=True):
        kind, count = _kind_of(element_type)
        rows, first = nodes.reshape(-1, count).astype(np.int64), done[kind]
        done[kind] += len(rows)
        if KINDS[kind][0] < max(top, 2) or count == KINDS[kind][1]:
            continue
        local = gmsh.model.mesh.getElementProperties(element_type)[4].reshape(count, -1)
        middles = np.pad(local[EDGES[kind], :].mean(axis=1), ((0, 0), (0, 3 - local.shape[1])))
        weights = gmsh.model.mesh.getBasisFunctions(element_type, middles.ravel(), "Lagrange")[1]
        places = weights.reshape(-1, count) @ now.points_of(rows)
        mesh.add_midsides(kind, mesh.elements[kind][first : done[kind]], places)
