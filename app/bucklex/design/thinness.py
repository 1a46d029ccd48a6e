"""How much of a design is too thin for its mesh."""

import numpy as np

from bucklex.mesh.geometry.arrays import mask_of
from bucklex.mesh.mesh import Mesh


def thin_fraction(mesh: Mesh, solid: np.ndarray) -> float:
    """The fraction of the solid cells that lie beside void and have no corner inside material."""
    at_void, corners = mesh.nodes_of(~solid), mesh.cells[solid]
    on_surface = at_void | mask_of(mesh.boundary.nodes, len(mesh.points))
    thin = on_surface[corners].all(axis=1) & at_void[corners].any(axis=1)
    return float(thin.sum() / max(len(corners), 1))
