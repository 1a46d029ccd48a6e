"""Cuts a mesh of simplices where a nodal field changes sign."""

from collections.abc import Callable
from itertools import combinations

import numpy as np
from scipy.sparse import diags_array, vstack

from bucklex.mesh.mesh import simplex_mesh
from bucklex.mesh.refinement import DerivedMesh

type Field = Callable[[np.ndarray], np.ndarray]  # From points to values.

_SECANT_STEPS = 2


def cut(
    whole: DerivedMesh, values: np.ndarray, clearance: float, field: Field | None = None
) -> tuple[DerivedMesh, np.ndarray, np.ndarray]:
    """The pieces, the simplex that each comes from, and each node's side: 1, -1, or 0 if new.

    A cut keeps that fraction of its edge from both ends, so the surface touches no node and is a
    manifold. Edges are split in the same order in all simplices, so the pieces conform, and
    they keep the orientation of their simplices. With the `field` itself, the cuts follow that
    between the nodes.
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
    old, weights, origins = whole.mesh.points, whole.weights, np.concatenate(done_origins)
    zeros = _zeros(old[[inner, outer]], values[[inner, outer]], field)
    fractions = zeros.clip(clearance, 1 - clearance)
    points = np.vstack([old, old[inner] + fractions[:, None] * (old[outer] - old[inner])])
    between = diags_array(1 - fractions) @ weights[inner] + diags_array(fractions) @ weights[outer]
    mesh = simplex_mesh(points, np.vstack(done))
    pieces = DerivedMesh(mesh, whole.parents[origins], vstack([weights, between], format="csr"))
    return pieces, origins, side


def _zeros(ends: np.ndarray, values: np.ndarray, field: Field | None) -> np.ndarray:
    """Each edge's zero as a fraction, by regula falsi. Arrays are [positive end or other, edge]."""
    edges, brackets = np.arange(values.shape[1]), np.indices(values.shape, dtype=float)[0]
    fractions = values[0] / (values[0] - values[1])
    if field and len(edges):
        for _ in range(_SECANT_STEPS):
            found = field(ends[0] + fractions[:, None] * (ends[1] - ends[0]))
            replaced = np.where(found > 0, 0, 1), edges
            brackets[replaced], values[replaced] = fractions, found
            fractions = brackets[0] + np.ptp(brackets, axis=0) * values[0] / (values[0] - values[1])
    return np.asarray(fractions)
