"""Operations on a level set's window of nodes: a distance that is positive in the material."""

from functools import cache, partial, reduce

import numpy as np
from scipy.ndimage import maximum_filter, minimum_filter

from bucklex.design.level_set.lattice import corner_slices, corners

_SAMPLES = 4  # Along each edge of a cut cell.
REACH = 3  # In cells. Further from the boundary, the field is level.
# Gradients in this range are left alone: rescaling moves the boundary a little.
_FAIR_GRADIENTS = (0.7, 1.5)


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
    """From gradients by the fractions, [cell..., function], to gradients by the field."""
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
