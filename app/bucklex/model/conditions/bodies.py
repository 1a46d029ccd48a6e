"""The true shapes of the materials that voxels stand for, and each voxel's share of those."""

from collections.abc import Callable, Iterator
from itertools import combinations

import numpy as np

from bucklex.case.tables.where import Near, Selector
from bucklex.mesh.cubes.crossings import Crossings
from bucklex.mesh.mesh import Mesh, simplex_mesh
from bucklex.mesh.selection.coordinates import cylinder_coordinates
from bucklex.mesh.selection.stored import selection_key
from bucklex.mesh.selection.where import Selection
from bucklex.model.conditions.regions import sections_on
from bucklex.model.layout import Conditions, Filling, keyed
from bucklex.model.sections import Sections

type _Level = Callable[[np.ndarray], np.ndarray]  # Of points. It is positive inside.

_EDGES = np.array(list(combinations(range(4), 2)))
_EDGES_IN_A_RADIUS, _EDGES_IN_A_CUBE = 3, 3


def bodies_of(
    source: Mesh, conditions: Conditions, filling: Filling, size: float
) -> tuple[Mesh, Sections]:
    """The source's tetrahedra, cut along the regions' surfaces, and the sections of those.

    The source's nodes come first.
    """
    cutter, selections = _Cutter(source), {}
    for key, region in keyed("region", conditions.region):
        if not region.changes_section:
            continue
        Selection(source, region.cells, key).cells()  # It refuses a bad one.
        selections[selection_key("cells", region.cells)] = parts = list[slice]()
        for selector in region.cells:
            selection, first = Selection(source, (selector,), key), len(cutter.masks)
            if selector.group is not None and not isinstance(selector, Near):
                cutter.masks.append(selection.cells()[cutter.parents])
            for level, radius in _surfaces(selection, selector):
                cutter.refine(level, max(radius / _EDGES_IN_A_RADIUS, size / _EDGES_IN_A_CUBE))
                cutter.cut(level)
            parts.append(slice(first, len(cutter.masks)))
    mesh = simplex_mesh(cutter.points, cutter.cells)
    for key, parts in selections.items():
        mesh.selections[key] = np.any([np.all(cutter.masks[p], axis=0) for p in parts], axis=0)
    return mesh, sections_on(mesh, conditions, filling)


def shares_of(
    mesh: Mesh, sections: Sections, conditions: Conditions, filling: Filling
) -> np.ndarray | None:
    """[voxel, 2]: the mean modulus and the mean density in each, over those of its own section."""
    if not (mesh.source and mesh.frame and any(r.changes_section for r in conditions.region)):
        return None
    bodies, true = bodies_of(mesh.source, conditions, filling, mesh.edge)
    frame, nearest = mesh.frame, mesh.nearest_cells.ravel()

    def integrals(values: np.ndarray | None) -> np.ndarray:
        return np.bincount(nearest, Crossings(bodies, frame, values).integrals().ravel())

    volumes, shares = integrals(None), []
    for exact, own in zip(*map(_moduli_and_densities, (true, sections)), strict=True):
        means = integrals(exact) / volumes if np.ptp(exact) else exact[0]
        shares.append(np.clip(means, exact.min(), exact.max()) / own)
    return np.column_stack(shares).round(9)


def _moduli_and_densities(sections: Sections) -> tuple[np.ndarray, np.ndarray]:
    return sections.young, sections.by_cell(lambda material: material.density or 1.0)


def _surfaces(selection: Selection, selector: Selector) -> Iterator[tuple[_Level, float]]:
    """Those that bound what a selector takes by coordinates, each with its radius."""
    if isinstance(near := selector, Near):
        yield (lambda points: near.offset - selection.distances(near, points)), np.inf
    elif (centre := selector.center) and (radius := selector.radius):
        yield (lambda points: radius - np.linalg.norm(points - centre, axis=1)), radius
    elif cylinder := selector.cylinder:
        yield (lambda points: cylinder_coordinates(cylinder, points)[0][:, 0]), np.inf
        yield (lambda points: cylinder_coordinates(cylinder, points)[0][:, 1]), np.inf
        yield (lambda p: cylinder.radius - cylinder_coordinates(cylinder, p)[1]), cylinder.radius
    else:
        for axis, span in selector.ranges.items():
            yield _half_space(axis, span[0], 1), np.inf
            yield _half_space(axis, span[-1], -1), np.inf


def _half_space(axis: int, position: float, sign: int) -> _Level:
    return lambda points: sign * (points[:, axis] - position)


class _Cutter:
    """Splits the edges of tetrahedra. The pieces inherit the `masks`, and know their `parents`."""

    def __init__(self, source: Mesh) -> None:
        self.points, self._slack = source.points, 10 * source.slack
        self.cells, self.parents = source.simplices()
        self.masks: list[np.ndarray] = []

    def refine(self, level: _Level, longest: float) -> None:
        """Halves the edges near the level's zero, until they are no longer than that."""
        while np.isfinite(longest):
            ends = self.cells[:, _EDGES]
            lengths = np.linalg.norm(np.diff(self.points[ends], axis=2), axis=3)[..., 0]
            is_near = np.abs(level(self.points))[self.cells].min(axis=1) < lengths.max(axis=1)
            if not (rows := np.flatnonzero(is_near & (lengths.max(axis=1) > longest))).size:
                return
            edges = np.unique(np.sort(ends[rows, lengths[rows].argmax(axis=1)]), axis=0)
            self._split(edges, np.full(len(edges), 0.5))

    def cut(self, level: _Level) -> None:
        """Cuts along the level's zero, and adds the mask of the inside."""
        values = level(self.points)
        values[np.abs(values) < self._slack] = 0
        ends = self.cells[:, _EDGES]
        edges = np.unique(np.sort(ends[values[ends].prod(axis=2) < 0]), axis=0)
        first, last = values[edges.T]
        self._split(edges, first / (first - last))
        self.masks.append(np.pad(values, (0, len(edges)))[self.cells].sum(axis=1) > 0)

    def _split(self, edges: np.ndarray, fractions: np.ndarray) -> None:
        """All cells take those sorted edges in the same order, so their pieces conform."""
        count, (first, last) = len(self.points), self.points[edges.T]
        self.points = np.vstack([self.points, first + fractions[:, None] * (last - first)])
        key = [len(self.points), 1]
        keys, rows, origins = np.append(edges @ key, -1), self.cells, np.arange(len(self.cells))
        done = []
        while len(rows):
            own = np.sort(rows[:, _EDGES]) @ key
            found = np.searchsorted(keys[:-1], own)
            chosen = np.where(keys[found] == own, found, len(edges)).min(axis=1)
            is_done = chosen == len(edges)
            done.append((rows[is_done], origins[is_done]))
            rows, origins, chosen = rows[~is_done], np.tile(origins[~is_done], 2), chosen[~is_done]
            halves = [rows == end[:, None] for end in edges[chosen].T]
            rows = np.vstack([np.where(half, count + chosen[:, None], rows) for half in halves])
        self.cells, origins = map(np.concatenate, zip(*done, strict=True))
        self.parents, self.masks = self.parents[origins], [mask[origins] for mask in self.masks]
