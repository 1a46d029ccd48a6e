"""The part in a run's folder, with the groups of the file that it was designed in."""

import json

import numpy as np
from scipy.spatial import KDTree

from bucklex.case.contents import FORMAT
from bucklex.mesh.geometry.simplices import bisected
from bucklex.mesh.locate import containing_cells
from bucklex.mesh.mesh import Mesh, as_triangles, simplex_mesh
from bucklex.mesh.readers.formats import stored
from bucklex.mesh.readers.raw import FACET_KINDS, RawGroup, RawMesh, Request, Unreadable
from bucklex.mesh.readers.tidy import tidy

_SPACING, _REACH = 0.2, 0.6  # In the part's edges: of a face's samples, and from one to a facet.


def read(request: Request) -> RawMesh:
    file, source = request.path / "part.npz", request.path / "mesh.npz"
    if not file.is_file():
        raise Unreadable("this folder has no part. Name a file, or a finished optimization")
    with np.load(file, allow_pickle=False) as archive:
        if json.loads(archive["header"].tobytes()).get("format", 1) > FORMAT:
            raise Unreadable("it was written by a later bucklex. Upgrade to read it")
        part, free = simplex_mesh(archive["points"], archive["cells"]), archive["free"]
    if part.is_shell:
        raise Unreadable("its part is a shell. Export that as a .msh, and name the file")
    raw = RawMesh(np.arange(len(part.points)), part.points, {part.shape.meshio_name: part.cells})
    if source.is_file():  # A box has no groups.
        domain = stored.load(source)
        raw.unit, raw.groups = domain.unit, _groups(tidy(domain), part, free)
    return raw


def _groups(domain: Mesh, part: Mesh, free: np.ndarray) -> list[RawGroup]:
    """The faces and the volumes that the part has some of, and the points that it has all of."""
    facets = np.where(free, -1, _facets_under(domain, part))
    cells = containing_cells(domain, part.midpoints)
    is_outside = cells < 0  # A facet of the part is a chord of a bore, as is one of the domain.
    cells[is_outside] = KDTree(domain.midpoints).query(part.midpoints[is_outside])[1]
    nodes, groups = KDTree(part.points), []
    for group in domain.groups:
        if len(group.cells):
            kind, rows = part.shape.meshio_name, part.cells[np.isin(cells, group.cells)]
        elif len(group.facets):
            kind = FACET_KINDS[part.dimension]
            rows = part.boundary.nodes[np.isin(facets, group.facets)]
        else:
            gaps, nearest = nodes.query(domain.points[group.nodes])
            kind, rows = "vertex", nearest[: len(nearest) * (gaps <= domain.slack).all(), None]
        if len(rows):
            groups.append(RawGroup(group.label, group.name, group.number, {kind: rows}))
    return groups


def _facets_under(domain: Mesh, part: Mesh) -> np.ndarray:
    """The domain's facet that each of the part's lies on, or -1. At an edge, its normal tells."""

    def with_normals(points: np.ndarray, mesh: Mesh, facets: np.ndarray) -> np.ndarray:
        normals = mesh.outward_normals(np.arange(len(mesh.boundary.cells)))
        return np.hstack([points / part.edge, _REACH * normals[facets]])

    outside, count = domain.boundary.nodes, len(domain.boundary.cells)
    pieces, triangles, _ = bisected(domain.points[as_triangles(outside)], _SPACING * part.edge)
    tree = KDTree(with_normals(pieces.mean(axis=1), domain, owners := triangles % count))
    centres = part.points[part.boundary.nodes].mean(axis=1)
    gaps, nearest = tree.query(with_normals(centres, part, np.arange(len(centres))))
    return np.where(gaps < _REACH, owners[nearest], -1)
