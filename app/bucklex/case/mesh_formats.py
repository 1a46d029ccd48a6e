"""The formats of `mesh.file`. The docstring of `bucklex.mesh.readers` says how to add one."""

import os
from pathlib import Path
from typing import NamedTuple


class MeshFormat(NamedTuple):
    """A format of mesh or CAD files, and what a case may ask of a file in it."""

    suffixes: tuple[str, ...]
    reader: str  # The module in `bucklex.mesh.readers.formats` whose `read` takes the file.
    in_worker: bool = False  # Its library may crash, exit or clash with ours.
    is_geometry: bool = False  # It has yet to be meshed, so it takes `mesh.cell_size`.
    sets_sizes: bool = False  # It is a geometry that says how finely to mesh it.
    is_brep: bool = False  # It holds OpenCASCADE's solids, so it takes `mesh.close_gaps`.
    has_unit: bool = False  # It states its unit of length, so it takes `mesh.unit`.


FORMATS = (
    MeshFormat((".step", ".stp"), "cad", True, is_geometry=True, is_brep=True, has_unit=True),
    MeshFormat((".iges", ".igs"), "cad", True, is_geometry=True, is_brep=True, has_unit=True),
    MeshFormat((".brep",), "cad", True, is_geometry=True, is_brep=True),
    MeshFormat((".stl",), "stl", True, is_geometry=True),
    MeshFormat((".geo",), "geo", True, is_geometry=True, sets_sizes=True),
    MeshFormat((".msh",), "msh", True),
    MeshFormat((".med", ".unv"), "med_unv", True),
    MeshFormat((".xdmf", ".xmf"), "xdmf", True),
    MeshFormat((".inp",), "deck.reader"),
    MeshFormat((".bdf", ".nas", ".dat", ".fem", ".blk"), "nastran.reader"),
    MeshFormat((".npz",), "stored"),  # A run folder's copy of its mesh.
)


def format_of(path: Path | None) -> MeshFormat:
    """The format of a run's folder, or of a suffix. An unknown one, or none, has no `reader`."""
    if path and os.path.isdir(path):
        return MeshFormat((), "run_part")
    suffix = path.suffix.lower() if path else ""
    return next((entry for entry in FORMATS if suffix in entry.suffixes), MeshFormat((), ""))
