"""Cuts a mesh of simplices where a nodal field changes sign."""

from itertools import combinations

import numpy as np
from scipy.sparse import diags_array, vstack

from bucklex.model.mesh import simplex_mesh
from bucklex.model.refinement import Derived


def cut(
    whole: Derived, values: np.ndarray, clearance: float
) -> tuple[Derived, np.ndarray, np.ndarray]:
    """The pieces, the simplex that each comes from, and each node's side: 1, -1, or 0 if new.

    A cut keeps that share of its edge from both ends, so the surface touches no node and is a
    manifold. Edges are split in an order that all simplices share, so the pieces conform, and
    they keep the orientation of their simplices.
    """
    count, simplices = len(values), whole.mesh.cells
    side = np.where(values > 0, 1, -1).astype(np.int8)
    pairs = np.array(list(combinations(range(simplices.shape[1]), 2)))
    no_edge = count * count

    def edge_keys(rows: np.ndarray) -> np.ndarray:
        first, second = rows[:, pairs[:, 0]], rows[:, pairs[:, 1]]
        keys = np.where(side[first] > 0, first * count + second, second * count + first)
        return np.where(side[first] * side[second] < 0, keys, no_edge)

    crossed = np.ptp(side[simplices], axis=1) > 0
    done, done_origins = [simplices[~crossed]], [np.flatnonzero(~crossed)]
    rows, origins = simplices[crossed], np.flatnonzero(crossed)
    all_keys = np.setdiff1d(edge_keys(rows), [no_edge])
    side = np.pad(side, (0, len(all_keys)))

    while len(rows):
        keys = edge_keys(rows).min(axis=1)
        finished = keys == no_edge
        done.append(rows[finished])
        done_origins.append(origins[finished])
        rows, origins, keys = rows[~finished], origins[~finished], keys[~finished, None]
        middle = count + np.searchsorted(all_keys, keys)
        rows = np.vstack([np.where(rows == end, middle, rows) for end in divmod(keys, count)])
        origins = np.tile(origins, 2)

    inner, outer = divmod(all_keys, count)
    shares = np.clip(values[inner] / (values[inner] - values[outer]), clearance, 1 - clearance)
    old, weights, origins = whole.mesh.points, whole.weights, np.concatenate(done_origins)
    points = np.vstack([old, old[inner] + shares[:, None] * (old[outer] - old[inner])])
    between = diags_array(1 - shares) @ weights[inner] + diags_array(shares) @ weights[outer]
    mesh = simplex_mesh(points, np.vstack(done))
    pieces = Derived(mesh, whole.parents[origins], vstack([weights, between], format="csr"))
    return pieces, origins, side
