"""XDMF files, through meshio. Whole-number cell data become groups."""

import re
from pathlib import Path
from xml.etree import ElementTree

import meshio
import numpy as np
from meshio.xdmf.main import XdmfReader

from bucklex.mesh.readers import raw
from bucklex.mesh.readers.raw import KINDS, RawGroup, RawMesh, Request, Unreadable

_MOST_GROUPS = 1000
_WITH_CENTRES = {"quad9", "wedge18", "hexahedron27"}
_TOPOLOGY_NAMES = {"polyline": "Polyline", "polyvertex": "Polyvertex"}


def read(request: Request) -> RawMesh:
    grids = _grids(request.path)
    mesh = RawMesh(np.arange(len(grids[0].points)), grids[0].points)
    groups: dict[tuple[str, int, int], RawGroup] = {}
    for grid in grids:
        names = {(int(d), int(number)): name for name, (number, d) in grid.field_data.items()}
        for index, block in enumerate(grid.cells):
            kind = re.sub(r"\d+$", "", block.type)
            if kind not in KINDS:
                raise Unreadable(f"it has elements of the type {block.type}. Use standard ones")
            (dimension, corners, edges), nodes = KINDS[kind], block.data.shape[1]
            mesh.second_order |= nodes > corners
            raw.add_elements(mesh.elements, kind, block.data)
            middles = block.data[:, corners : corners + len(edges)]
            is_quadratic = nodes == corners + len(edges) or block.type in _WITH_CENTRES
            if middles.size and is_quadratic:
                mesh.add_midsides(kind, block.data, mesh.points[middles])
            for field, values in grid.cell_data.items():
                tags = np.ravel(values[index])
                if not _are_tags(field, tags, len(block.data)):
                    mesh.notes.append(f"its cell data {field} is not used")
                    continue
                for number in np.unique(tags).astype(int).tolist():
                    label = f"{field} {raw.entity_label(dimension, number)}"
                    new = RawGroup(label, names.get((dimension, number)), number)
                    group = groups.setdefault((field, dimension, number), new)
                    raw.add_elements(group.elements, kind, block.data[tags == number])
        mesh.notes += [f"its point data {field} is not used" for field in grid.point_data]
    mesh.groups = list(groups.values())
    return mesh


def _are_tags(field: str, values: np.ndarray, cells: int) -> bool:
    whole = len(values) == cells and bool((values == np.rint(values)).all())
    return whole and field != "gmsh:geometrical" and len(np.unique(values)) <= _MOST_GROUPS


def _grids(path: Path) -> list[meshio.Mesh]:
    """The file's grids. meshio reads only one, and DOLFINx writes its tags as further ones."""
    root = ElementTree.parse(path).getroot()
    with_cells = [grid for grid in root.iter("Grid") if grid.find("Topology") is not None]
    geometries = list(root.iter("Geometry"))
    if not with_cells or len(geometries) != 1:
        raise Unreadable(f"it has {len(geometries)} meshes, and must have one. Write it by itself")
    meshes = []
    for grid in with_cells:
        single = ElementTree.Element("Xdmf")
        alone = ElementTree.SubElement(ElementTree.SubElement(single, "Domain"), "Grid")
        kept = [child for child in grid if child.tag in ("Topology", "Attribute", "Information")]
        alone.extend([*kept, *geometries])
        for topology in alone.iter("Topology"):
            name = topology.attrib.pop("Type", None) or topology.attrib["TopologyType"]
            topology.set("TopologyType", _TOPOLOGY_NAMES.get(name.lower(), name.capitalize()))
        meshes.append(XdmfReader(path).read_xdmf3(single))
    return meshes
