"""Mesh files that gmsh reads: .msh, MED and UNV. It runs in the worker process only."""

import re
import shutil
from pathlib import Path

import gmsh

from bucklex.case.text import decode
from bucklex.mesh.readers.gmsh_model import extract, physical_groups, set_options
from bucklex.mesh.readers.raw import RawGroup, RawMesh, Unreadable, entity_label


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
    set_options(SwitchElementTags=tags_are_entities, PartitionConvertMsh2=0)
    gmsh.open(str(scratch / "mesh.msh"))
    if not tags_are_entities:
        _join_partitions()
        return extract(physical_groups())
    mesh = extract({entity: [entity[1]] for entity in gmsh.model.getEntities() if entity[1] > 0})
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


def read_exchange_file(path: Path, scratch: Path) -> RawMesh:
    """MED or UNV. gmsh would run a file as a script if it were not what its ending says."""
    copy = scratch / f"mesh{path.suffix.lower()}"
    if copy.suffix == ".med":
        with path.open("rb") as stream:
            if stream.read(4) != b"\x89HDF":
                raise Unreadable("it is not a MED file, which is HDF5. Export it again")
        shutil.copyfile(path, copy)
    else:
        text = decode(path.read_bytes(), path).strip()
        if not text.startswith("-1"):
            raise Unreadable("it is not a universal file, which starts with -1. Export it again")
        copy.write_text(f"    {text}\n", encoding="utf-8")
    gmsh.open(str(copy))
    mesh = extract(physical_groups())
    for group in mesh.groups:
        group.name = group.name and group.name.strip()
    return mesh


def _join_partitions() -> None:
    if not (count := gmsh.model.getNumberOfPartitions()):
        return
    top = gmsh.model.getEntities(gmsh.model.getDimension())
    filled = (own for own in top if len(gmsh.model.mesh.getElementTypes(*own)))
    own = (entity for entity in filled if "Ghost" not in gmsh.model.getType(*entity))
    if len({part for entity in own for part in gmsh.model.getPartitions(*entity)}) < count:
        raise Unreadable(
            f"it holds only some of the mesh's {count} partitions. Save them in one file, with "
            "Mesh.PartitionSplitMeshFiles = 0"
        )
    gmsh.model.mesh.unpartition()
