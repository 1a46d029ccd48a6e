"""How much of a design is too thin for its mesh."""

import numpy as np

from bucklex.mesh.mesh import Mesh


def thin_fraction(mesh: Mesh, solid: np.ndarray) -> float:
    """Of the solid cells, those beside void that have no corner inside the material."""
    at_void = np.zeros(len(mesh.points), dtype=bool)
    at_void[mesh.cells[~solid]] = True
    on_surface = at_void.copy()
    on_surface[mesh.boundary.nodes] = True
    corners = mesh.cells[solid]
    thin = on_surface[corners].all(axis=1) & at_void[corners].any(axis=1)
    return float(thin.sum() / max(len(corners), 1))
