"""Salome's MED files and I-DEAS universal files, through gmsh."""

from bucklex.mesh.readers.gmsh_model import extract, open_copy, physical_groups
from bucklex.mesh.readers.raw import RawMesh, Request, Unreadable
from bucklex.mesh.readers.text import read_text


def read(request: Request) -> RawMesh:
    if request.path.suffix.lower() == ".med":
        if not (content := request.path.read_bytes()).startswith(b"\x89HDF"):
            raise Unreadable("it is not a MED file, which is HDF5. Export it again")
        open_copy(content, ".med")
    else:
        if not (text := read_text(request.path).strip()).startswith("-1"):
            raise Unreadable("it is not a universal file, which starts with -1. Export it again")
        open_copy(f"    {text}\n".encode(), ".unv")
    mesh = extract(physical_groups())
    for group in mesh.groups:
        group.name = group.name and group.name.strip()
    return mesh
