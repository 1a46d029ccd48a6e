"""The first and the last design of a unit cell's optimization."""

from bisect import bisect_left

import numpy as np
from scipy import ndimage
from scipy.optimize import brentq

from bucklex.model.model import Model
from bucklex.runtime.parallel import global_sum

_CONTRAST = 0.6


def seeded(model: Model, uniform: np.ndarray) -> np.ndarray:
    """Gives a uniform cell a soft hole in the middle, or all its densities would move alike."""
    assert model.grid
    offsets = (model.cell_grid_indices.T + 0.5) / model.grid.cells - 0.5
    hole = np.exp(-((np.linalg.norm(offsets, axis=1) / 0.35) ** 4))
    pattern, volume = uniform * (1 - _CONTRAST * hole), global_sum(model.volume_fractions * uniform)

    def scaled(factor: float) -> np.ndarray:
        return model.with_passive_regions(np.minimum(factor * pattern, 1))

    if volume > 0.9:  # A nearly solid cell has no room to make up for its hole.
        return scaled(1)
    return scaled(
        brentq(lambda factor: global_sum(model.volume_fractions * scaled(factor)) - volume, 0.9, 10)
    )


def black_and_white(
    density: np.ndarray, kept: np.ndarray, void: np.ndarray, volume: float
) -> np.ndarray:
    """The most cells of highest rank that fit that volume fraction, with no two on a hinge.

    The arrays are whole, in the shape of the box. Equal densities, as of mirror images, stay equal.
    """
    rounded = _ranks(density).round(7)

    def above(level: float) -> np.ndarray:
        return np.asarray(_without_hinges((rounded >= level) | kept) & ~void)

    levels = np.unique(rounded)
    lowest_that_fits = bisect_left(
        levels, True, hi=len(levels) - 1, key=lambda level: above(level).mean() <= volume
    )
    return above(levels[lowest_that_fits])


def _ranks(density: np.ndarray) -> np.ndarray:
    """Filling hinges costs material. It comes off the surfaces of thick walls, not out of their
    cores or the thin braces, which the density alone would not tell apart.
    """
    solid = _without_hinges(density >= 0.5)
    is_thin = solid & ~ndimage.grey_opening(solid, 3, mode="wrap")
    is_spared = solid & ndimage.grey_dilation(is_thin, 3, mode="wrap")  # With their joints.
    return np.asarray(density + ndimage.uniform_filter(density, 3, mode="wrap") + 2 * is_spared)


def _without_hinges(solid: np.ndarray) -> np.ndarray:
    """Fills in around cells that touch at a corner or an edge alone."""
    while True:
        filled = solid.copy()
        for first in range(solid.ndim):
            for second in range(first):
                for sense in (1, -1):
                    sides = [np.roll(solid, 1, first), np.roll(solid, sense, second)]
                    across = np.roll(sides[0], sense, second)
                    filled |= sides[0] & sides[1] & ~across
        if (filled == solid).all():
            return solid
        solid = filled
