"""Runs a format's reader, in a worker process if need be: gmsh can crash, and h5py has its HDF5."""

from importlib import import_module
from pathlib import Path

from bucklex.case.mesh_formats import format_of
from bucklex.errors import InputError, Interrupted
from bucklex.mesh.readers.raw import RawMesh, Request, Unreadable
from bucklex.runtime.child import ChildFailed, in_child


def run_reader(request: Request) -> RawMesh:
    """Reads the file. In a worker, the reader may write into the working directory."""
    try:
        answer = in_child(_read, request) if format_of(request.path).in_worker else _read(request)
    except ChildFailed as error:
        raise Unreadable(
            f"the reader failed, as {error}. Check that the file opens in gmsh, or give a larger "
            "mesh.cell_size"
        ) from None
    if isinstance(answer, Unreadable):
        raise answer
    return answer


def _read(request: Request) -> RawMesh | Unreadable:
    try:
        module = import_module(f"bucklex.mesh.readers.formats.{format_of(request.path).reader}")
    except OSError as error:
        return Unreadable(
            f"gmsh needs a system library ({error}). On Debian or Ubuntu: apt-get install "
            "libglu1-mesa libgl1 libgomp1 libxcursor1 libxft2 libxinerama1 libxrender1"
        )
    try:
        mesh: RawMesh = module.read(request)
    except (Unreadable, InputError) as error:
        return Unreadable(str(error).removeprefix("mesh: ").rstrip("."))
    except (Interrupted, MemoryError):
        raise
    except Exception as error:  # gmsh raises plain Exceptions.
        cause = str(error).replace(f"{Path.cwd()}/copies", "") or type(error).__name__
        return Unreadable(f"it cannot be read ({cause}). Check it, or export it again")
    return mesh
