"""The part of a shell: its surface with the holes cut out, or with its optimized thickness."""

import numpy as np

from bucklex.case.schema import Case
from bucklex.mesh.geometry.arrays import row_positions
from bucklex.mesh.mesh import Mesh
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


def sized_shell(layout: Layout, fractions: np.ndarray) -> Part:
    """All the cells of a shell, each with that fraction of its thickness."""
    mesh = submesh(layout.mesh, np.ones(len(fractions), dtype=bool)).inherit_from(layout.mesh).mesh
    mesh.thickness = layout.sections.thickness * fractions
    return Part.faceted(mesh)


def in_its_plane(part: Part) -> Part | None:
    """A shell as a 2D part, if it is flat in x and y and has one thickness."""
    mesh = part.mesh
    if mesh.extent[2] or mesh.thickness is None or np.ptp(mesh.thickness):
        return None
    flat = Mesh(mesh.shape, mesh.points[:, :2], mesh.cells).as_simplices()
    return Part(flat, part.free[row_positions(flat.boundary.nodes, mesh.boundary.nodes)])
