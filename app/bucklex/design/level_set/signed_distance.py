"""Operations on a level set's window of nodes: a distance that is positive in the material."""

from functools import cache, partial, reduce

import numpy as np
from scipy.ndimage import maximum_filter, minimum_filter
from scipy.sparse import csr_array

from bucklex.design.level_set.lattice import corner_slices, corners

_SAMPLES = 4  # Along each edge of a cut cell.
REACH = 3  # In cells. Further from the boundary, the field is level.
# Gradients in this range are left alone: rescaling moves the boundary a little.
_FAIR_GRADIENTS = (0.7, 1.5)
_FIT_RADIUS = 2  # In cells.
_NODES_AT_ONCE = 8192


@cache
def _sample_weights(dimension: int) -> np.ndarray:
    """The weights [corner, sample] that interpolate at the midpoints of a cell's parts."""
    middles = (np.arange(_SAMPLES) + 0.5) / _SAMPLES
    return reduce(np.kron, [np.array([1 - middles, middles])] * dimension)


def _cut_cells(field: np.ndarray, spacing: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The full cells, the cut ones, and how deep each part of those lies, in widths of a part."""
    values = corners(field) * (_SAMPLES / spacing.mean())
    full = values.min(axis=-1) > 0.6
    cut = ~full & (values.max(axis=-1) > -0.6)
    return full, cut, values[cut] @ _sample_weights(field.ndim)


def fractions(field: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    """The fraction of each cell that is inside. It is exact for a boundary along the grid."""
    full, cut, depths = _cut_cells(field, spacing)
    inside = full.astype(float)
    inside[cut] = np.clip(0.5 + depths, 0, 1).mean(axis=1)
    return inside


def pull_back(field: np.ndarray, spacing: np.ndarray, gradients: np.ndarray) -> np.ndarray:
    """Turns gradients by the fractions, [cell..., function], into gradients by the field."""
    _, cut, depths = _cut_cells(field, spacing)
    # The ramp's derivative, with its two jumps spread so that rounding cannot decide them.
    derivatives = np.clip(0.5 + (0.5 - np.abs(depths)) / 0.2, 0, 1) * (_SAMPLES / spacing.mean())
    by_corner = derivatives @ _sample_weights(field.ndim).T / depths.shape[1]
    result, of_cut = np.zeros((*field.shape, gradients.shape[-1])), gradients[cut]
    for part, weights in zip(corner_slices(field.ndim), by_corner.T, strict=True):
        result[part][cut] += weights[:, None] * of_cut
    return result


def one_sided_differences(field: np.ndarray, spacing: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Backward and forward differences, [axis, node...]. At the edge, the two are equal."""
    backward, forward = [], []
    for axis, length in enumerate(spacing):
        steps = np.moveaxis(np.diff(field, axis=axis) / length, axis, 0)
        backward.append(np.moveaxis(np.concatenate([steps[:1], steps]), 0, axis))
        forward.append(np.moveaxis(np.concatenate([steps, steps[-1:]]), 0, axis))
    return np.array(backward), np.array(forward)


def redistanced(field: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    """The field as a distance: rescaled at the corners of cut cells, and eikonal elsewhere."""
    inside = field > 1e-9 * spacing.min()
    near = maximum_filter(inside, 3) != minimum_filter(inside, 3)
    slopes = np.abs(one_sided_differences(field, spacing)).max(axis=0)
    gradient, far = np.linalg.norm(slopes, axis=0) + 1e-9, REACH * spacing.max()
    distance = np.where(near, np.abs(field) * np.clip(gradient, *_FAIR_GRADIENTS) / gradient, far)
    for _ in range(REACH):
        distance = np.where(near, distance, _eikonal_step(distance, spacing))
    return np.asarray(np.where(inside, 1, -1) * np.minimum(distance, far))


def _eikonal_step(distance: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    """Solves sum(((d - nearest neighbour) / spacing)^2) = 1 over the axes that are upwind."""
    beside = partial(minimum_filter, distance, footprint=[1, 0, 1], mode="nearest")
    nearest = np.array([beside(axes=[axis]) for axis in range(distance.ndim)])
    order = nearest.argsort(axis=0)
    nearest, weights = np.take_along_axis(nearest, order, axis=0), spacing[order] ** -2.0
    a, b, c = (np.cumsum(weights * nearest**power, axis=0) for power in range(3))
    roots = (b + np.sqrt(np.maximum(b**2 - a * (c - 1), 0))) / a
    solved = roots[0]
    for neighbour, root in zip(nearest[1:], roots[1:], strict=True):
        solved = np.where(solved > neighbour, root, solved)
    return np.asarray(np.minimum(distance, solved))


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
    rows = (_fit_rows(batch, density) for batch in batches)
    weights, cells = map(np.concatenate, zip(*rows, strict=True))
    starts = np.arange(len(points) + 1) * weights.shape[1]
    return csr_array((weights.ravel(), cells.ravel(), starts), shape=(len(points), density.size))


def _fit_rows(points: np.ndarray, density: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    stencil = np.array(list(np.ndindex((2 * _FIT_RADIUS,) * density.ndim))) - _FIT_RADIUS
    indices = np.rint(points).astype(int)[:, None] + stencil
    offsets = indices + 0.5 - points[:, None]
    present = ((indices >= 0) & (indices < density.shape)).all(axis=-1)
    cells = np.ravel_multi_index(tuple(np.moveaxis(indices, -1, 0)), density.shape, mode="clip")
    nearness = np.maximum(1 - np.linalg.norm(offsets, axis=-1) / _FIT_RADIUS, 0)
    weights = present * density.ravel()[cells] * nearness
    weights /= np.maximum(weights.sum(axis=1, keepdims=True), 1e-9)

    basis = np.concatenate([np.ones_like(offsets[..., :1]), offsets], axis=-1)
    weighted = (basis * weights[..., None]).transpose(0, 2, 1)
    # A little penalty on gradients keeps the fit sound in a member one cell thick.
    normal = weighted @ basis + np.diag([1e-9] + [0.05] * density.ndim)
    first_row = np.linalg.solve(normal, np.eye(basis.shape[-1])[0])
    return (first_row[:, None] @ weighted)[:, 0], cells
