"""The part of a shell: its surface with the holes cut out, or with the gauges that it was given."""

import numpy as np

from bucklex.case.schema import Case
from bucklex.mesh.geometry.arrays import row_positions
from bucklex.mesh.mesh import GAUGES, Mesh, simplex_mesh
from bucklex.mesh.refinement import submesh
from bucklex.model.layout import Layout
from bucklex.part.part import Part
from bucklex.part.surface.body import Resolution, build_body

_CLEARANCE = 0.08
_FINE_DESIGN = 12_000  # Solid cells, from which they are cut as they are.
_VOLUME_TOLERANCE, _VOLUME_ROUNDS = 3e-4, 5


def cut_out_shell(case: Case, layout: Layout, density: np.ndarray, fraction: float | None) -> Part:
    """The cut triangles are its mesh, so that every fold and joint stays where it is."""
    resolution = Resolution(1 if density.sum() > _FINE_DESIGN else 2, _CLEARANCE, True)
    asked = wanted = fraction and fraction * float(layout.volumes.sum())
    for _ in range(_VOLUME_ROUNDS):
        body = build_body(case, layout, density, asked, resolution)
        part = Part(body.derived.mesh, body.free, body.notes)
        if not (asked and wanted) or abs(part.volume / wanted - 1) < _VOLUME_TOLERANCE:
            break
        asked += wanted - part.volume
    return part


def sized_shell(layout: Layout, shares: np.ndarray) -> Part:
    """All its cells, each with that share of its gauge."""
    mesh = submesh(layout.mesh, np.ones(len(shares), dtype=bool)).inherit_from(layout.mesh).mesh
    mesh.selections[GAUGES] = mesh.selections[GAUGES] * shares
    return Part(mesh, np.zeros(len(mesh.boundary.cells), dtype=bool))


def in_its_plane(part: Part) -> Part | None:
    """As a 2D part, if it is flat in x and y and has one gauge."""
    mesh = part.mesh
    if mesh.extent[2] or np.ptp(mesh.selections[GAUGES]):
        return None
    flat = Mesh(mesh.shape, mesh.points[:, :2], mesh.cells)
    flat = simplex_mesh(flat.points, flat.simplices()[0])
    return Part(flat, part.free[row_positions(flat.boundary.nodes, mesh.boundary.nodes)])
