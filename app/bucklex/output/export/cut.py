"""Cuts a mesh of simplices where a nodal field changes sign."""

from itertools import combinations
from typing import NamedTuple

import numpy as np


class Cut(NamedTuple):
    """The simplices on the positive side. New nodes follow the old ones, one for each cut edge."""

    simplices: np.ndarray
    parents: np.ndarray
    edges: np.ndarray  # Rows of (the node inside, the node outside).

    def points(self, old: np.ndarray, fractions: np.ndarray) -> np.ndarray:
        """With each new node that fraction of the way from the inside to the outside."""
        inner, outer = old[self.edges.T]
        return np.vstack([old, inner + fractions[:, None] * (outer - inner)])


def cut(simplices: np.ndarray, side: np.ndarray) -> Cut:
    """Splits one edge after another, in an order that all simplices share, so they conform.

    `side` is 1 for a node inside, -1 outside and 0 on the surface. Simplices with only the last
    kind are kept. The pieces keep the orientation of their parents.
    """
    count = len(side)
    pairs = np.array(list(combinations(range(simplices.shape[1]), 2)))
    no_edge = count * count

    def edge_keys(rows: np.ndarray, side: np.ndarray) -> np.ndarray:
        first, second = rows[:, pairs[:, 0]], rows[:, pairs[:, 1]]
        keys = np.where(side[first] > 0, first * count + second, second * count + first)
        return np.where(side[first] * side[second] < 0, keys, no_edge)

    whole = (side[simplices] >= 0).all(axis=1)
    done, done_parents = [simplices[whole]], [np.flatnonzero(whole)]
    parents = np.flatnonzero((side[simplices] > 0).any(axis=1) & ~whole)
    rows = simplices[parents]
    all_keys = np.setdiff1d(edge_keys(rows, side), [no_edge])
    side = np.pad(side, (0, len(all_keys)))

    while len(rows):
        keys = edge_keys(rows, side).min(axis=1)
        finished = keys == no_edge
        kept = finished & (side[rows] > 0).any(axis=1)
        done.append(rows[kept])
        done_parents.append(parents[kept])
        rows, parents, keys = rows[~finished], parents[~finished], keys[~finished, None]
        middle = count + np.searchsorted(all_keys, keys)
        rows = np.vstack([np.where(rows == end, middle, rows) for end in divmod(keys, count)])
        parents = np.tile(parents, 2)
    return Cut(
        np.vstack(done), np.concatenate(done_parents), np.column_stack(divmod(all_keys, count))
    )
