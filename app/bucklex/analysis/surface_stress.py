"""The von Mises stress at the nodes, which unlike that of a cell is the stress at the surface."""

import numpy as np
from scipy.sparse import csr_array

from bucklex.analysis.solution import Solution
from bucklex.mesh.geometry.arrays import mask_of
from bucklex.mesh.mesh import Mesh
from bucklex.mesh.refinement import submesh
from bucklex.runtime.parallel import on_root

_NODES_AT_ONCE = 5000


def nodal_stress(solution: Solution) -> np.ndarray:
    """On rank 0, at the mesh's corners, in the worst load case. The design is black and white."""
    model, design, by_case = solution.model, solution.design, []
    solid = model.cells.gather(design.solid_cells())
    for case in solution.load_cases:
        stress = solution.discretization.stress(case.name)
        if model.element != "linear":
            own = model.nodes.gather(stress.von_mises_at_corners(design, case.displacement))
            by_case.append(on_root(lambda: own[: len(model.layout.mesh.points)]))  # noqa: B023
            continue
        tensors = model.cells.gather(stress.tensors(design, case.displacement))
        across = (model.material.poisson or 0) * (model.material.plane == "strain")
        by_case.append(on_root(lambda: _recovered(model.layout.mesh, solid, tensors, across)))  # noqa: B023
    return on_root(lambda: np.max(by_case, axis=0))


def _recovered(mesh: Mesh, solid: np.ndarray, tensors: np.ndarray, across: float) -> np.ndarray:
    """Linear cells have a good stress at their centres only. Inside, a node takes the mean of its
    cells, and at the surface the plane that fits two rings of them.
    """
    material = submesh(mesh, solid)
    own, tensors = material.mesh, tensors[solid]
    places = own.cells.ravel(), np.arange(len(own.cells)).repeat(own.cells.shape[1])
    touching = csr_array((np.ones(own.cells.size), places))
    values = touching @ tensors / touching.sum(axis=1)[:, None]
    outer = np.flatnonzero(mask_of(own.boundary.nodes, len(own.points)))
    for nodes in np.array_split(outer, 1 + len(outer) // _NODES_AT_ONCE):
        patches = (touching[nodes] @ touching.T @ touching).tocoo()
        arms = own.midpoints[patches.col] - own.points[nodes[patches.row]]
        values[nodes] = _fitted(patches.row, arms, tensors[patches.col])
    return np.asarray(material.weights.T @ von_mises(values, across))


def _fitted(patches: np.ndarray, arms: np.ndarray, values: np.ndarray) -> np.ndarray:
    """At the origin of each patch's arms, by least squares that favour the nearest values."""
    weights = np.linalg.norm(arms, axis=1) ** -4.0
    weights /= np.bincount(patches, weights)[patches]
    means = csr_array((weights, (patches, np.arange(len(patches)))))
    centres, size = means @ arms, arms.shape[1]
    arms = arms - centres[patches]
    spreads = (means @ (arms[:, :, None] * arms[:, None]).reshape(len(arms), -1)).reshape(
        -1, size, size
    )
    moments = means @ (arms[:, :, None] * values[:, None]).reshape(len(arms), -1)
    slopes = np.linalg.pinv(spreads, 1e-4) @ moments.reshape(len(centres), size, -1)
    return np.asarray(means @ values - np.einsum("pi,pik->pk", centres, slopes))


def von_mises(tensors: np.ndarray, across: float = 0) -> np.ndarray:
    """Of rows in Voigt order. In 2D, the third normal stress is that share of the others' sum."""
    if tensors.shape[1] == 3:
        tensors = np.insert(tensors, 2, across * tensors[:, :2].sum(axis=1), axis=1)
    normal, shear = tensors[:, :3], tensors[:, 3:]
    differences = normal - np.roll(normal, 1, axis=1)
    return np.asarray(np.sqrt(np.sum(differences**2, axis=1) / 2 + 3 * np.sum(shear**2, axis=1)))
