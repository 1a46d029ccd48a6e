"""Removes the slivers that Mmg leaves where a cut passes close to an edge that it must keep."""

from collections import defaultdict
from itertools import combinations, permutations

import numpy as np
from scipy.spatial import KDTree

from bucklex.mesh.geometry.simplices import area_vectors, roundness
from bucklex.part.meshing.features import FREE
from bucklex.part.meshing.remesh import Labelled

_POOR, _FLAT = 0.15, 1e-9  # Roundnesses.
_GAIN, _SWEEPS = 1.05, 5
# Cosines of the most that a facet may turn: a free one, another unselected one, and a selected one.
_TURNS = np.cos(np.radians([60, 30, 1]))
# By whether a node is on the free surface: the most selected area to change, over that around it.
_AREA = {False: 1e-3, True: 0.1}


def without_slivers(mesh: Labelled, lone_points: np.ndarray, plain_label: int) -> Labelled:
    """Merges the ends of edges of poor tetrahedra. What is selected keeps its place and size."""
    mesh = mesh._replace(points=mesh.points.copy())
    stays = set(KDTree(mesh.points).query(lone_points)[1].tolist())
    merger = _Merger(mesh, plain_label)
    for _ in range(_SWEEPS):
        qualities = np.where(merger.cells.is_kept, roundness(mesh.points, merger.cells.rows), 1)
        for cell in np.argsort(qualities, kind="stable")[: np.sum(qualities < _POOR)]:
            row = merger.cells.rows[cell]
            if merger.cells.is_kept[cell] and roundness(mesh.points, row[None])[0] < _POOR:
                pairs = [pair for pair in permutations(row.tolist(), 2) if pair[0] not in stays]
                gain, pair = max(
                    ((merger.gain(*pair), pair) for pair in pairs), default=(0, (0, 0))
                )
                if gain > _GAIN:
                    merger.cells.merge(*pair)
                    merger.facets.merge(*pair)
                else:
                    for node in set(row.tolist()) - stays:
                        merger.centre(node)
    (cells, kept), (facets, outer) = ((s.rows, s.is_kept) for s in (merger.cells, merger.facets))
    used = np.unique(cells[kept])
    cells, facets = np.searchsorted(used, cells[kept]), np.searchsorted(used, facets[outer])
    return Labelled(
        mesh.points[used], cells, mesh.cell_labels[kept], facets, mesh.facet_labels[outer]
    )


class _Simplices:
    """Cells or facets, and which of them each node has."""

    def __init__(self, rows: np.ndarray) -> None:
        self.rows, self.is_kept = rows.copy(), np.ones(len(rows), dtype=bool)
        self.around = defaultdict[int, set[int]](set)
        for number, row in enumerate(rows.tolist()):
            for node in row:
                self.around[node].add(number)

    def moved(self, node: int, into: int) -> tuple[list[int], np.ndarray]:
        """Those that outlive the merge, and their new rows."""
        numbers = sorted(self.around[node] - self.around[into])
        return numbers, np.where(self.rows[numbers] == node, into, self.rows[numbers])

    def keeps_its_topology(self, node: int, into: int) -> bool:
        """The link condition: the two nodes share only what lies around their edge."""

        def link(numbers: set[int]) -> set[tuple[int, ...]]:
            rows = (sorted(set(self.rows[n].tolist()) - {node, into}) for n in numbers)
            return {part for row in rows for size in (1, 2, 3) for part in combinations(row, size)}

        first, second = self.around[node], self.around[into]
        return link(first) & link(second) <= link(first & second)

    def merge(self, node: int, into: int) -> None:
        numbers, rows = self.moved(node, into)
        for number in self.around[node] & self.around[into]:
            self.is_kept[number] = False
            for corner in self.rows[number].tolist():
                self.around[corner].discard(number)
        self.rows[numbers] = rows
        self.around[into] |= self.around.pop(node)


class _Merger:
    def __init__(self, mesh: Labelled, plain_label: int) -> None:
        self._points, self._labels = mesh.points, mesh.facet_labels
        self.cells, self.facets = _Simplices(mesh.cells), _Simplices(mesh.facets)
        self._kinds = np.select([self._labels == FREE, self._labels == plain_label], [0, 1], 2)

    def gain(self, node: int, into: int) -> float:
        """The factor by which that merge lowers the sum of 1 / roundness, or 0 if it is barred."""
        cells, points = self.cells, self._points
        numbers, rows = cells.moved(node, into)
        if not (numbers and self._keeps_the_surface(node, into)):
            return 0.0
        if (after := roundness(points, rows)).min() < _FLAT:
            return 0.0
        before = roundness(points, cells.rows[list(cells.around[node])]).clip(min=_FLAT)
        gain = float(np.sum(1 / before) / np.sum(1 / after))
        return gain if gain > _GAIN and cells.keeps_its_topology(node, into) else 0.0

    def centre(self, node: int) -> None:
        """Moves an inner node towards the middle of its neighbours, as far as that helps."""
        if self.facets.around[node]:
            return
        points, rows = self._points, self.cells.rows[list(self.cells.around[node])]
        start, middle = points[node].copy(), points[np.unique(rows)].mean(axis=0)

        def quality_at(fraction: float) -> float:
            points[node] = start + fraction * (middle - start)
            return float(roundness(points, rows).min())

        quality_at(max((0, 0.25, 0.5, 1), key=quality_at))

    def _keeps_the_surface(self, node: int, into: int) -> bool:
        facets, labels, points = self.facets, self._labels, self._points
        if not (own := list(facets.around[node])):
            return True
        shared = labels[list(facets.around[node] & facets.around[into])]
        numbers, rows = facets.moved(node, into)
        # The free surface trims a face anyhow. Any other outline has to stay where it is.
        is_trimmed = FREE in labels[own]
        if not (len(shared) and numbers and (is_trimmed or set(labels[own]) <= set(shared))):
            return False
        old, new = area_vectors(points, facets.rows[numbers]), area_vectors(points, rows)
        sizes = np.linalg.norm(new, axis=1)
        least = _TURNS[self._kinds[numbers]] * sizes * np.linalg.norm(old, axis=1)
        if (np.vecdot(old, new) <= least).any():
            return False
        before = np.linalg.norm(area_vectors(points, facets.rows[own]), axis=1)
        for label in set(labels[own][self._kinds[own] == 2]):
            change = sizes[labels[numbers] == label].sum() - before[labels[own] == label].sum()
            if abs(change) > _AREA[is_trimmed] * before.sum():
                return False
        return facets.keeps_its_topology(node, into)
