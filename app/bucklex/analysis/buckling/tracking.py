"""Follows modes from one design to the next, so that crossings can be told from near misses."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from bucklex.solvers.algebra import column_products, inner

_SAME_MODE = 0.5


def follow(
    tracks: list[int], old: np.ndarray, new: np.ndarray, unused: int
) -> tuple[list[int], list[float]]:
    """The track and MAC of each new mode. One unlike any old mode starts a track, from `unused`."""
    old = old[:, : len(tracks)]
    # The modal assurance criterion: 1 for the same shape, 0 for orthogonal ones.
    likeness = inner(old, new) ** 2 / np.outer(column_products(old, old), column_products(new, new))
    new_tracks, macs = [0] * new.shape[1], [0.0] * new.shape[1]
    for before, after in zip(*linear_sum_assignment(likeness, maximize=True), strict=True):
        macs[after] = float(likeness[before, after])
        if macs[after] >= _SAME_MODE:
            new_tracks[after] = tracks[before]
    fresh = iter(range(unused, unused + len(new_tracks)))
    return [track or next(fresh) for track in new_tracks], macs
