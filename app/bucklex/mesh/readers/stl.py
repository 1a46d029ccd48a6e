"""STL files, meshed anew by gmsh. It runs in the worker process only."""

import struct
from pathlib import Path

import gmsh
import numpy as np

from bucklex.case.text import decode
from bucklex.mesh.geometry.arrays import edges_of, row_labels
from bucklex.mesh.geometry.simplices import area_vectors
from bucklex.mesh.readers.gmsh_model import (
    Sizing,
    extract,
    extract_part,
    generate,
    natural_size,
    set_options,
)
from bucklex.mesh.readers.raw import RawMesh, Unreadable
from bucklex.mesh.rigid import node_pieces

_SHARP_EDGE = np.radians(40)  # Between the normals of two triangles that are on different faces.
_CHORD_ANGLE = 24  # Cells around a circle, for the size on a curved face.


def read_stl(path: Path, scratch: Path, sizing: Sizing | None, *, as_shell: bool) -> RawMesh:
    """Without a sizing, it keeps its own triangles, to be looked at."""
    _load(path, scratch)
    own = extract({})
    if not len(rows := own.elements.get("triangle", ())):
        raise Unreadable("it has no triangles. Export it again")
    triangles = np.searchsorted(np.sort(own.node_numbers), rows)
    points = own.points[np.argsort(own.node_numbers)]
    is_closed = not (open_edges := np.sum(np.bincount(row_labels(edges_of(triangles))) % 2))
    if not (is_closed or as_shell or not sizing):
        raise Unreadable(
            f"its surface is not closed: {open_edges} edges have one triangle. Repair it, or for "
            'a thin wall set mesh.element = "shell"'
        )
    dimension = 3 if is_closed and not as_shell else 2
    gmsh.model.mesh.classifySurfaces(_SHARP_EDGE, True, True, _SHARP_EDGE)
    volume = float(np.linalg.norm(area_vectors(points, triangles), axis=1).sum())
    if dimension == 3:
        volume = _add_volumes()
    if not sizing:
        return extract_part(curved=False)
    size = sizing.cell_size or natural_size(volume, dimension)
    gmsh.model.mesh.createGeometry()
    set_options(MeshSizeFromPoints=0, MeshSizeFromCurvature=_CHORD_ANGLE, MeshSizeMin=size / 4)
    generate(dimension, size, sizing, volume)
    mesh = extract_part(curved=dimension == 3 and not sizing.for_voxels)
    mesh.notes.append(f"it has no unit, and is meshed anew with a cell size of {size:.4g}")
    return mesh


def _load(path: Path, scratch: Path) -> None:
    """A binary file may start with "solid" too, so only its length tells it."""
    content = path.read_bytes()
    if (
        len(content) >= 84
        and 0 <= len(content) - 84 - 50 * struct.unpack("<I", content[80:84])[0] < 50
    ):
        content = bytes(80) + content[80:]
    else:
        content = (decode(content, path).strip().lower() + "\n").encode()
        if not content.startswith(b"solid"):
            raise Unreadable(
                "it is neither a text STL file nor a whole binary one. Export it again"
            )
    (scratch / "part.stl").write_bytes(content)
    set_options(StlRemoveBadTriangles=2)
    gmsh.merge(str(scratch / "part.stl"))


def _add_volumes() -> float:
    """A skin inside an odd number of others is a cavity. Returns the volume of the material."""
    faces = [number for _, number in gmsh.model.getEntities(2)]
    mesh = extract({(2, number): [number] for number in faces})
    rows = [group.elements["triangle"] for group in mesh.groups]
    pieces = node_pieces(np.vstack(rows), int(mesh.node_numbers.max()) + 1)[1]
    skins: dict[int, list[int]] = {}
    for index, own in enumerate(rows):
        skins.setdefault(pieces[own[0, 0]], []).append(index)
    corners = [mesh.points_of(np.vstack([rows[n] for n in skin])) for skin in skins.values()]
    centre = mesh.points.mean(axis=0)
    sizes = np.array([abs(np.linalg.det(own - centre).sum()) / 6 for own in corners])
    around = [
        [
            n
            for n, outer in enumerate(corners)
            if sizes[n] > size and _encloses(outer, own[0].mean(axis=0))
        ]
        for own, size in zip(corners, sizes, strict=True)
    ]
    loops = [gmsh.model.geo.addSurfaceLoop([faces[n] for n in skin]) for skin in skins.values()]
    for index, outers in enumerate(around):
        if len(outers) % 2 == 0:
            inner = (n for n, own in enumerate(around) if set(own) == {*outers, index})
            gmsh.model.geo.addVolume([loops[n] for n in (index, *inner)])
    gmsh.model.geo.synchronize()
    return float(sizes @ [(-1) ** len(outers) for outers in around])


def _encloses(triangles: np.ndarray, point: np.ndarray) -> bool:
    """By the solid angle of the surface, seen from there."""
    rays = triangles - point
    rays /= np.linalg.norm(rays, axis=2, keepdims=True).clip(min=1e-300)
    cosines = np.sum(rays * np.roll(rays, 1, axis=1), axis=(1, 2))
    return bool(abs(np.arctan2(np.linalg.det(rays), 1 + cosines).sum()) > 1.5 * np.pi)
