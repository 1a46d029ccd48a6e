"""XDMF files, through meshio. Whole-number cell data become groups."""

import re
from pathlib import Path
from xml.etree import ElementTree

import meshio
import numpy as np
from meshio.xdmf.main import XdmfReader

from bucklex.mesh.readers.raw import (
    EDGES,
    KINDS,
    RawGroup,
    RawMesh,
    Unreadable,
    add_elements,
    entity_label,
)

_MOST_GROUPS = 1000
_WITH_CENTRES = {("quad", 9), ("wedge", 18), ("hexahedron", 27)}
_TOPOLOGY_NAMES = {"polyline": "Polyline", "polyvertex": "Polyvertex"}


def read_xdmf(path: Path) -> RawMesh:
    grids = _grids(path)
    mesh = RawMesh(np.arange(len(grids[0].points)), grids[0].points)
    groups: dict[tuple[str, int, int], RawGroup] = {}
    for grid in grids:
        names = {(int(d), int(number)): name for name, (number, d) in grid.field_data.items()}
        for index, block in enumerate(grid.cells):
            kind = re.sub(r"\d+$", "", block.type)
            if kind not in KINDS:
                raise Unreadable(f"it has elements of the type {block.type}. Use standard ones")
            dimension = KINDS[kind][0]
            mesh.second_order |= block.data.shape[1] > KINDS[kind][1]
            add_elements(mesh.elements, kind, block.data)
            middles = block.data[:, KINDS[kind][1] :][:, : len(EDGES[kind])]
            if middles.size and _is_quadratic(kind, block.data.shape[1]):
                mesh.add_midsides(kind, block.data, mesh.points[middles])
            for field, values in grid.cell_data.items():
                tags = np.ravel(values[index])
                if not _are_tags(field, tags, len(block.data)):
                    mesh.notes.append(f"its cell data {field} is not used")
                    continue
                for number in np.unique(tags).astype(int).tolist():
                    label = f"{field} {entity_label(dimension, number)}"
                    new = RawGroup(label, names.get((dimension, number)), number)
                    group = groups.setdefault((field, dimension, number), new)
                    add_elements(group.elements, kind, block.data[tags == number])
        mesh.notes += [f"its point data {field} is not used" for field in grid.point_data]
    mesh.groups = list(groups.values())
    return mesh


def _is_quadratic(kind: str, nodes: int) -> bool:
    return nodes == KINDS[kind][1] + len(EDGES[kind]) or (kind, nodes) in _WITH_CENTRES


def _are_tags(field: str, values: np.ndarray, cells: int) -> bool:
    whole = len(values) == cells and bool((values == np.rint(values)).all())
    return whole and field != "gmsh:geometrical" and len(np.unique(values)) <= _MOST_GROUPS


def _grids(path: Path) -> list[meshio.Mesh]:
    """meshio reads one grid to a file, and DOLFINx writes its tags as further grids."""
    root = ElementTree.parse(path).getroot()
    with_cells = [grid for grid in root.iter("Grid") if grid.find("Topology") is not None]
    geometries = list(root.iter("Geometry"))
    if not with_cells or len(geometries) != 1:
        raise Unreadable(f"it has {len(geometries)} meshes, and must have one. Write it by itself")
    meshes = []
    for grid in with_cells:
        single = ElementTree.Element("Xdmf")
        alone = ElementTree.SubElement(ElementTree.SubElement(single, "Domain"), "Grid")
        alone.extend(
            [child for child in grid if child.tag in ("Topology", "Attribute", "Information")]
        )
        alone.append(geometries[0])
        for topology in alone.iter("Topology"):
            name = topology.attrib.pop("Type", None) or topology.attrib["TopologyType"]
            topology.set("TopologyType", _TOPOLOGY_NAMES.get(name.lower(), name.capitalize()))
        meshes.append(XdmfReader(path).read_xdmf3(single))
    return meshes
