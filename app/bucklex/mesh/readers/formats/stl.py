"""STL files, which gmsh splits into faces and meshes anew."""

from collections import defaultdict

import gmsh
import numpy as np

from bucklex.mesh.geometry.arrays import edges_of, positions, row_labels
from bucklex.mesh.geometry.simplices import area_vectors
from bucklex.mesh.readers import gmsh_model
from bucklex.mesh.readers.raw import RawMesh, Request, Unreadable
from bucklex.mesh.readers.text import plain_text
from bucklex.mesh.rigid import node_pieces

_SHARP_EDGE = np.radians(40)  # Between the normals of two triangles that are on different faces.
_CHORD_ANGLE = 24  # Cells around a circle, for the size on a curved face.


def read(request: Request) -> RawMesh:
    gmsh_model.open_copy(_cleaned(request.path.read_bytes()), ".stl", StlRemoveBadTriangles=2)
    given = gmsh_model.extract({})
    if "triangle" not in given.elements:
        raise Unreadable("it has no triangles. Export it again")
    triangles = positions(given.elements["triangle"], given.node_numbers)
    open_edges = np.sum(np.bincount(row_labels(edges_of(triangles))) % 2)
    if open_edges and not (request.as_shell or request.surface_only):
        raise Unreadable(
            f"its surface is not closed: {open_edges} edges have one triangle. Repair it, or for "
            'a thin wall set mesh.element = "shell"'
        )
    gmsh.model.mesh.classifySurfaces(_SHARP_EDGE, True, True, _SHARP_EDGE)
    area = float(np.linalg.norm(area_vectors(given.points, triangles), axis=1).sum())
    is_solid = not (open_edges or request.as_shell)
    volume = _add_volumes() if is_solid else area
    if request.surface_only:
        return gmsh_model.extract_part(curved=False)
    size = request.cell_size or gmsh_model.default_size(volume)
    gmsh.model.mesh.createGeometry()
    gmsh_model.set_options(MeshSizeFromCurvature=_CHORD_ANGLE, MeshSizeMin=size / 4)
    gmsh_model.set_options(MeshSizeFromPoints=0)
    gmsh_model.generate(size, volume, request)
    mesh = gmsh_model.extract_part(curved=is_solid and not request.for_voxels)
    mesh.notes.append(f"it has no unit, and is meshed anew with a cell size of {size:.4g}")
    return mesh


def _cleaned(content: bytes) -> bytes:
    """The file as gmsh needs it. A binary one may start with "solid" too, so its length tells."""
    if 0 <= len(content) - 84 - 50 * int.from_bytes(content[80:84], "little") < 50:
        return bytes(80) + content[80:]
    if not (text := plain_text(content).strip().lower()).startswith("solid"):
        raise Unreadable("it is neither a text STL file nor a whole binary one. Export it again")
    return f"{text}\n".encode()


def _add_volumes() -> float:
    """Fills the skins, and returns their volume. One inside an odd number of others is a cavity."""
    mesh = gmsh_model.extract({face: [face[1]] for face in gmsh.model.getEntities(2)})
    faces = {group.number: group.elements["triangle"] for group in mesh.groups}
    pieces = node_pieces(mesh.elements["triangle"], int(mesh.node_numbers.max()) + 1)[1]
    skins = defaultdict(list)
    for number, rows in faces.items():
        skins[pieces[rows[0, 0]]].append(number)
    corners = [mesh.points_of(np.vstack([faces[n] for n in skin])) for skin in skins.values()]
    centre = mesh.points.mean(axis=0)
    sizes = np.array([abs(np.linalg.det(skin - centre).sum()) / 6 for skin in corners])
    around = [
        {n for n in np.flatnonzero(sizes > size) if _encloses(corners[n], skin[0].mean(axis=0))}
        for skin, size in zip(corners, sizes, strict=True)
    ]
    loops = [gmsh.model.geo.addSurfaceLoop(skin) for skin in skins.values()]
    for index, outers in enumerate(around):
        if len(outers) % 2 == 0:
            cavities = (n for n, others in enumerate(around) if others == {*outers, index})
            gmsh.model.geo.addVolume([loops[n] for n in (index, *cavities)])
    gmsh.model.geo.synchronize()
    return float(sizes @ [(-1) ** len(outers) for outers in around])


def _encloses(triangles: np.ndarray, point: np.ndarray) -> bool:
    """Whether the point is inside, by the solid angle of the surface that is seen from it."""
    rays = triangles - point
    rays /= np.linalg.norm(rays, axis=2, keepdims=True).clip(min=1e-300)
    cosines = np.sum(rays * np.roll(rays, 1, axis=1), axis=(1, 2))
    return bool(abs(np.arctan2(np.linalg.det(rays), 1 + cosines).sum()) > 1.5 * np.pi)
