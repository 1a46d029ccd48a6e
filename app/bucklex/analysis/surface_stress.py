"""The von Mises stress at the nodes, which unlike that of a cell is the stress at the surface."""

import numpy as np
from scipy.sparse import csr_array

from bucklex.analysis.solution import Solution
from bucklex.mesh.geometry.arrays import mask_of
from bucklex.mesh.mesh import Mesh
from bucklex.mesh.refinement import submesh
from bucklex.runtime.parallel import RootOnly, global_sum, kept_on_root

_NODES_AT_ONCE = 5000


def surface_stress(solution: Solution) -> RootOnly[np.ndarray]:
    """The stress at the mesh's corners in the worst load case, for a black and white design."""
    by_material = stress_by_material(solution)
    return kept_on_root(lambda: np.max(list(by_material.value.values()), axis=(0, 1)))


def stress_by_material(solution: Solution) -> RootOnly[dict[str, np.ndarray]]:
    """The stress [load case, corner] in each material, by its key. It jumps between them."""
    found = {key: _stress_in(solution, key) for key in solution.model.sections.materials}
    return kept_on_root(lambda: {key: stress.value for key, stress in found.items()})


def _stress_in(solution: Solution, key: str) -> RootOnly[np.ndarray]:
    model, design = solution.model, solution.design
    cells, material = (
        design.solid_cells() & model.sections.cells_of(key),
        model.sections.materials[key],
    )
    if not global_sum(cells):
        return kept_on_root(
            lambda: np.zeros((len(solution.load_cases), len(model.layout.mesh.points)))
        )
    cases = [(solution.discretization.stress(c.name), c.displacement) for c in solution.load_cases]
    if model.element != "linear":
        at_nodes = [model.nodes.gather(s.von_mises_at_corners(design, u, cells)) for s, u in cases]
        return kept_on_root(lambda: np.array(at_nodes)[:, : len(model.layout.mesh.points)])
    solid = model.cells.gather(cells)
    by_case = [model.cells.gather(stress.tensors(design, u)) for stress, u in cases]
    across = (material.poisson or 0) if material.plane == "strain" else 0
    return kept_on_root(
        lambda: np.array([_recovered(model.layout.mesh, solid, t, across) for t in by_case])
    )


def _recovered(mesh: Mesh, solid: np.ndarray, tensors: np.ndarray, across: float) -> np.ndarray:
    """The stress at the nodes of linear cells, which have a good one at their centres only.

    Inside, a node takes the mean of its cells, and at the surface the plane that fits two rings.
    """
    material = submesh(mesh, solid)
    body, tensors = material.mesh, tensors[solid]
    pairs = body.cells.ravel(), np.arange(len(body.cells)).repeat(body.cells.shape[1])
    touching = csr_array((np.ones(body.cells.size), pairs))
    values = touching @ tensors / touching.sum(axis=1)[:, None]
    outer = np.flatnonzero(mask_of(body.boundary.nodes, len(body.points)))
    for nodes in np.array_split(outer, 1 + len(outer) // _NODES_AT_ONCE):
        patches = (touching[nodes] @ touching.T @ touching).tocoo()
        arms = body.midpoints[patches.col] - body.points[nodes[patches.row]]
        values[nodes] = _fitted(patches.row, arms, tensors[patches.col])
    return np.asarray(material.weights.T @ von_mises(values, across))


def _fitted(patches: np.ndarray, arms: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The value at the origin of each patch's arms, by least squares that favour the nearest."""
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
    """The stress of rows in Voigt order. In 2D, the third normal is `across` times the others."""
    if tensors.shape[1] == 3:
        tensors = np.insert(tensors, 2, across * tensors[:, :2].sum(axis=1), axis=1)
    normal, shear = tensors[:, :3], tensors[:, 3:]
    differences = normal - np.roll(normal, 1, axis=1)
    return np.asarray(np.sqrt(np.sum(differences**2, axis=1) / 2 + 3 * np.sum(shear**2, axis=1)))
