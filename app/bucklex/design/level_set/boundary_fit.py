"""Shape sensitivities: cell values, fitted at the boundary and extended along its normals."""

import numpy as np
from scipy.sparse import csr_array

from bucklex.design.level_set.signed_distance import one_sided_differences

_RADIUS = 2  # In cells.
_NODES_AT_ONCE = 8192


def boundary_fit(
    field: np.ndarray, density: np.ndarray, nodes: tuple[np.ndarray, ...], spacing: np.ndarray
) -> csr_array:
    """The matrix from a window's cell values to a value for each of the nodes.

    That is a linear least-squares fit at the boundary's nearest point, so it is constant along
    normals. Cells weigh by their density and their nearness.
    """
    gradient = np.moveaxis(np.mean(one_sided_differences(field, spacing), axis=0), 0, -1)[nodes]
    # Midway between two boundaries there is no normal, and the node fits where it is.
    normals = gradient / np.maximum(np.linalg.norm(gradient, axis=1, keepdims=True), 0.7)
    points = np.transpose(nodes) - field[nodes][:, None] * normals / spacing
    points = np.clip(points, np.transpose(nodes) - 2.5, np.transpose(nodes) + 2.5)
    batches = np.array_split(points, 1 + len(points) // _NODES_AT_ONCE)
    weights, cells = map(np.concatenate, zip(*(_rows(b, density) for b in batches), strict=True))
    starts = np.arange(len(points) + 1) * weights.shape[1]
    return csr_array((weights.ravel(), cells.ravel(), starts), shape=(len(points), density.size))


def _rows(points: np.ndarray, density: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    stencil = np.array(list(np.ndindex((2 * _RADIUS,) * density.ndim))) - _RADIUS
    indices = np.rint(points).astype(int)[:, None] + stencil
    offsets = indices + 0.5 - points[:, None]
    present = ((indices >= 0) & (indices < density.shape)).all(axis=-1)
    cells = np.ravel_multi_index(tuple(np.moveaxis(indices, -1, 0)), density.shape, mode="clip")
    nearness = np.maximum(1 - np.linalg.norm(offsets, axis=-1) / _RADIUS, 0)
    weights = present * density.ravel()[cells] * nearness
    weights /= np.maximum(weights.sum(axis=1, keepdims=True), 1e-9)

    basis = np.concatenate([np.ones_like(offsets[..., :1]), offsets], axis=-1)
    weighted = (basis * weights[..., None]).transpose(0, 2, 1)
    # A little penalty on gradients keeps the fit sound in a member one cell thick.
    normal = weighted @ basis + np.diag([1e-9] + [0.05] * density.ndim)
    first_row = np.linalg.solve(normal, np.eye(basis.shape[-1])[0])
    return (first_row[:, None] @ weighted)[:, 0], cells
