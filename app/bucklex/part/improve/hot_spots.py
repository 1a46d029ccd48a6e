"""Where a part's stress is too high, so that a correction adds material there and only there."""

import numpy as np
from scipy.spatial import KDTree

type HotSpots = list[list[float]]  # Of each, its coordinates and its stress over the limit.

_MARGIN, _MOST_WEIGHT = 0.05, 2.0  # In one pass.


def hot_spots(points: np.ndarray, ratios: np.ndarray, radius: float) -> HotSpots:
    """The peaks of the stress over its limit. Each stands for all the points within the radius."""
    hot = np.flatnonzero(ratios > 1)
    hot = hot[np.argsort(-ratios[hot].round(5), kind="stable")]  # Rounding must not break ties.
    tree, is_covered, spots = KDTree(points[hot]), np.zeros(len(hot), dtype=bool), []
    for rank, node in enumerate(hot):
        if not is_covered[rank]:
            is_covered[tree.query_ball_point(points[node], radius)] = True
            spots.append([*points[node].tolist(), round(float(ratios[node]), 5)])
    return spots


def stress_weights(points: np.ndarray, by_pass: list[HotSpots], radius: float) -> np.ndarray:
    """How many times a pass counts the stress at each point. It fades from one radius to two."""
    tree, weights = KDTree(points), np.ones(len(points))
    for spots in by_pass:
        added = np.zeros(len(points))
        for *centre, ratio in spots:
            near = tree.query_ball_point(centre, 2 * radius)
            fading = np.minimum(2 - np.linalg.norm(points[near] - centre, axis=1) / radius, 1)
            added[near] = np.maximum(added[near], fading * (min(ratio + _MARGIN, _MOST_WEIGHT) - 1))
        weights *= 1 + added
    return weights
