"""Meshes gmsh's current model, and takes the mesh out of it. It runs in the worker process only."""

from collections.abc import Iterator
from pathlib import Path

import gmsh
import numpy as np

from bucklex.mesh.geometry.arrays import in_3d
from bucklex.mesh.geometry.node_values import NodeValues
from bucklex.mesh.geometry.simplices import UNIT_SIMPLEX
from bucklex.mesh.readers import raw
from bucklex.mesh.readers.raw import KINDS, Elements, RawGroup, RawMesh, Request, Unreadable

type Groups = dict[tuple[int, int], list[int]]  # Entities, by dimension and number.

_KIND_BY_CORNERS = {(kind.dimension, kind.corners): name for name, kind in KINDS.items()}
_HXT = 10  # In gmsh's list of algorithms.
_DEFAULT_CELLS = 20_000
_MOST_CELLS_UNDER_VOXELS = 60_000


def start() -> None:
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)


def open_copy(content: bytes, suffix: str, **options: float) -> None:
    """Starts gmsh on a file of that content. It would run as a script what it does not know."""
    (copy := Path(f"copy{suffix}")).write_bytes(content)
    start()
    set_options(**options)
    gmsh.open(str(copy))


def set_options(**options: float) -> None:
    for name, value in options.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)


def dimension() -> int:
    if gmsh.model.getDimension() < 2:
        raise Unreadable("it has no surface or volume to mesh. Add one")
    return int(gmsh.model.getDimension())


def sides(dim: int = -1, number: int = -1) -> np.ndarray:
    """The edges of the bounding box of the model or of one entity, along each axis."""
    return np.asarray(np.ptp(np.reshape(gmsh.model.getBoundingBox(dim, number), (2, 3)), axis=0))


def extent(dim: int = -1, number: int = -1) -> np.ndarray:
    """Those edges, from the shortest."""
    return np.sort(sides(dim, number))


def volume() -> float:
    """The model's volume or area. For gmsh's built-in kernel it is that of the bounding box."""
    entities = gmsh.model.occ.getEntities(dimension())
    measured = sum(gmsh.model.occ.getMass(*entity) for entity in entities)
    return float(measured or extent()[-dimension() :].prod())


def default_size(volume: float) -> float:
    return float((volume / _DEFAULT_CELLS / UNIT_SIMPLEX[dimension()]) ** (1 / dimension()))


def is_under_voxels(request: Request) -> bool:
    return request.for_voxels and dimension() == 3


def follow_curves(size: float, request: Request) -> None:
    cells_around_a_circle = 24 if is_under_voxels(request) else 12
    set_options(MeshSizeFromCurvature=cells_around_a_circle, MeshSizeMin=size / 3)


def generate(size: float, volume: float, request: Request) -> None:
    """Meshes the model with cells of that size, unless they would not fit in memory."""
    top = dimension()
    cells = volume / (UNIT_SIMPLEX[top] * size**top)
    if is_under_voxels(request):
        size *= max(1, cells / _MOST_CELLS_UNDER_VOXELS) ** (1 / 3)
    else:
        require_room(cells, request)
    set_options(MeshSizeMax=size)
    if is_under_voxels(request):
        _try_fast_mesher()
    if _unmeshed() or not is_under_voxels(request):
        gmsh.model.mesh.generate(top)
    for entity in _unmeshed():
        label = raw.entity_label(*entity)
        raise Unreadable(f"{label} could not be meshed. Try a smaller cell_size")


def require_room(cells: float, request: Request) -> None:
    """Refuses so many simplices if their analysis would not fit in memory."""
    if request.budget:
        top = dimension()
        request.budget.require(cells, cells / (2 if top == 2 else 5.5), extent()[-top:])


def _try_fast_mesher() -> None:
    """HXT fills the same surface several times as fast, but takes fewer kinds of model."""
    usual = gmsh.option.getNumber("Mesh.Algorithm3D")
    set_options(Algorithm3D=_HXT)
    try_to_generate(3)
    if _unmeshed():
        gmsh.model.mesh.clear()
    set_options(Algorithm3D=usual)


def try_to_generate(up_to: int) -> None:
    """Meshes what it can. Once gmsh has raised an error while meshing, it meshes no more."""
    usual = gmsh.option.getNumber("General.AbortOnError")
    gmsh.option.setNumber("General.AbortOnError", 0)
    gmsh.model.mesh.generate(up_to)
    gmsh.option.setNumber("General.AbortOnError", usual)


def _unmeshed() -> list[tuple[int, int]]:
    entities = gmsh.model.getEntities(dimension())
    return [entity for entity in entities if not len(gmsh.model.mesh.getElementTypes(*entity))]


def physical_groups() -> Groups:
    groups = gmsh.model.getPhysicalGroups()
    return {group: list(gmsh.model.getEntitiesForPhysicalGroup(*group)) for group in groups}


def extract(groups: Groups) -> RawMesh:
    mesh = _nodes()
    mesh.elements = elements_of(-1, [-1])
    if any(rows.shape[1] > KINDS[kind].corners for kind, _, rows in _blocks(-1, -1)):
        mesh.second_order = True
        _add_midsides(mesh)
    for (dim, number), entities in groups.items():
        label, name = raw.entity_label(dim, number), gmsh.model.getPhysicalName(dim, number)
        elements = elements_of(dim, [abs(entity) for entity in entities])
        mesh.groups.append(RawGroup(label, name or None, int(number), elements))
    return mesh


def extract_part(groups: Groups | None = None, *, curved: bool) -> RawMesh:
    """The mesh of a geometry. Without groups, it gets one for each body, face and edge."""
    entities = gmsh.model.getEntities(dimension() - 1) + gmsh.model.getEntities(dimension())
    mesh = extract(groups or {entity: [entity[1]] for entity in entities})
    if not groups and dimension() == 3:
        mesh.groups += _edge_groups(mesh)
    if curved and not mesh.second_order:
        # The mesh was taken first, as new nodes may change the numbers that checkpoints rely on.
        gmsh.model.mesh.setOrder(2)
        _add_midsides(mesh)
    return mesh


def elements_of(dimension: int, entities: list[int]) -> Elements:
    elements: Elements = {}
    for entity in entities:
        for kind, _, rows in _blocks(dimension, entity):
            raw.add_elements(elements, kind, rows)
    return elements


def _nodes() -> RawMesh:
    numbers, coordinates, _ = gmsh.model.mesh.getNodes()
    return RawMesh(numbers.astype(np.int64), coordinates.reshape(-1, 3))


def _blocks(dimension: int, entity: int) -> Iterator[tuple[str, int, np.ndarray]]:
    """An entity's elements, by type: their kind, gmsh's number of the type, and all their nodes."""
    types, _, node_lists = gmsh.model.mesh.getElements(dimension, entity)
    for element_type, nodes in zip(types, node_lists, strict=True):
        name, dim, _, count, _, corners = gmsh.model.mesh.getElementProperties(element_type)
        if (dim, corners) not in _KIND_BY_CORNERS:
            raise Unreadable(f"it has elements of the type {name}. Mesh it with standard ones")
        yield _KIND_BY_CORNERS[dim, corners], element_type, nodes.view(np.int64).reshape(-1, count)


def _edge_groups(mesh: RawMesh) -> Iterator[RawGroup]:
    """A solid's edges, which leave the numbers to the faces. Simpson's rule spreads a force."""
    for _, number in gmsh.model.getEntities(1):
        if (lines := elements_of(1, [number]).get("line")) is not None:
            lengths = np.linalg.norm(np.subtract(*mesh.points_of(lines.T)), axis=1)
            ends = np.vstack([lines[:, [0, 0]], lines[:, [1, 1]], lines])
            weights = NodeValues(ends, np.concatenate([lengths, lengths, 4 * lengths]))
            yield RawGroup(raw.entity_label(1, number), elements={"line": lines}, weights=weights)


def _add_midsides(mesh: RawMesh) -> None:
    """Adds the mid-side nodes from gmsh's elements of any order, which match the mesh's rows."""
    nodes, done = _nodes(), dict.fromkeys(KINDS, 0)
    top = max(KINDS[kind].dimension for kind in mesh.elements)
    for kind, element_type, rows in _blocks(-1, -1):
        first, count = done[kind], rows.shape[1]
        done[kind] += len(rows)
        if KINDS[kind].dimension < max(top, 2) or count == KINDS[kind].corners:
            continue
        local = gmsh.model.mesh.getElementProperties(element_type)[4].reshape(count, -1)
        middles = in_3d(local[KINDS[kind].edges, :].mean(axis=1))
        weights = gmsh.model.mesh.getBasisFunctions(element_type, middles.ravel(), "Lagrange")[1]
        points = weights.reshape(-1, count) @ nodes.points_of(rows)
        mesh.add_midsides(kind, mesh.elements[kind][first : done[kind]], points)
