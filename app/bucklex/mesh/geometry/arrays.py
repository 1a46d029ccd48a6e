"""Operations on rows of node numbers or of coordinates, which need no mesh."""

from itertools import combinations

import numpy as np

from bucklex.mesh.geometry.shapes import QUADRILATERAL


def mask_of(indices: np.ndarray, length: int) -> np.ndarray:
    return np.bincount(indices.ravel(), minlength=length) > 0


def edges_of(simplices: np.ndarray) -> np.ndarray:
    """The edges of one simplex after another, as pairs of nodes."""
    return simplices[:, list(combinations(range(simplices.shape[1]), 2))].reshape(-1, 2)


def ridges_of(facets: np.ndarray) -> np.ndarray:
    """The edges of one triangle or quadrilateral after another, or the ends of edges."""
    if facets.shape[1] == 4:
        return facets[:, QUADRILATERAL.facets].reshape(-1, 2)
    return edges_of(facets) if facets.shape[1] == 3 else facets.reshape(-1, 1)


def in_3d(vectors: np.ndarray) -> np.ndarray:
    return np.pad(vectors, ((0, 0), (0, 3 - vectors.shape[1])))


def normalized(vectors: np.ndarray) -> np.ndarray:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))


def positions(values: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Where each value first stands in `among`, or -1."""
    order = np.argsort(among, kind="stable")
    found = np.searchsorted(among[order], values)
    order, ordered = np.append(order, -1), np.append(among[order], 0)
    return np.where(ordered[found] == values, order[found], -1)


def row_labels(rows: np.ndarray) -> np.ndarray:
    """Numbers from 0 that are equal for rows of the same nodes, in whatever order."""
    ordered = np.sort(rows, axis=1)
    order = np.lexsort(ordered.T)
    ordered = ordered[order]
    labels = np.zeros(len(rows), dtype=np.int64)
    labels[order[1:]] = np.cumsum((ordered[1:] != ordered[:-1]).any(axis=1))
    return labels


def distinct_rows(rows: np.ndarray) -> np.ndarray:
    """The index of the first row with each of the `row_labels`."""
    return np.unique(row_labels(rows), return_index=True)[1]


def equal_rows(rows: np.ndarray) -> np.ndarray:
    """The pairs of indices of rows that have the same nodes. Three or more form a chain."""
    labels = row_labels(rows)
    order = np.argsort(labels, kind="stable")
    firsts = np.flatnonzero(np.diff(labels[order]) == 0)
    return np.column_stack([order[firsts], order[firsts + 1]])


def row_positions(rows: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Where each row's nodes stand as a row of `among`, or -1."""
    nearby = np.flatnonzero(np.isin(among[:, 0], rows))
    labels = row_labels(np.vstack([among[nearby], rows]))
    found = np.full(len(labels), -1)
    found[labels[: len(nearby)]] = nearby
    return np.asarray(found[labels[len(nearby) :]])


def describe_box(points: np.ndarray) -> str:
    points = np.where(np.abs(points) < 1e-12 * np.abs(points).max(), 0, points)
    spans = zip("xyz", points.min(axis=0), points.max(axis=0), strict=False)
    return ", ".join(f"{axis} {low:.6g} to {high:.6g}" for axis, low, high in spans)
