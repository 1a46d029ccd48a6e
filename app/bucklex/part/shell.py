"""The part of a shell whose thickness was optimized, and a flat shell as a 2D part."""

import numpy as np

from bucklex.mesh.geometry.arrays import row_positions
from bucklex.mesh.mesh import Mesh
from bucklex.mesh.refinement import submesh
from bucklex.model.layout import Layout
from bucklex.part.part import Part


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
