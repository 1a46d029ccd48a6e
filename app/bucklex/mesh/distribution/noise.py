"""Random vectors that are the same on any number of ranks."""

import numpy as np


def uniform_noise(rows: np.ndarray, count: int, columns: int, seed: int) -> np.ndarray:
    """Those rows of a random block with `count` rows, and values from -0.5 to 0.5."""
    counters = rows.reshape(-1, 1) + count * (np.arange(columns) + (seed << 10))
    # SplitMix64: a generator that can jump to any point of its sequence.
    state = (counters.astype(np.uint64) + 1) * np.uint64(0x9E3779B97F4A7C15)
    for shift, multiplier in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        state = (state ^ (state >> shift)) * np.uint64(multiplier)
    return np.asfortranarray(state / 2.0**64 - 0.5)
