"""The body that a density stands for: a mesh of simplices with a smooth boundary.

The boundary's nodes only ever slide along edges of the design's mesh. So the body cannot
intersect itself, and where it meets the domain's faces it lies exactly in them.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from bucklex.errors import InputError
from bucklex.model.layout import Layout
from bucklex.model.mesh import TETRAHEDRON, TRIANGLE, Mesh
from bucklex.model.simplices import signed_volumes, split
from bucklex.output.export.cut import Cut, cut
from bucklex.output.export.smoothing import smoothed

# Just under one half, so that a wall one cell thick, whose nodes all average 0.5, survives.
_LEVEL = 0.49
# As fractions of an edge.
_CLEARANCE = 0.005
_SNAP = 0.15


class Body(NamedTuple):
    mesh: Mesh  # Its cells have positive volume.
    parents: np.ndarray  # The design's cell that each cell lies in.
    between: np.ndarray  # The two nodes of the design that each node lies between.
    volume_ratio: float  # To the design's volume.

    def nodes_in(self, selected: np.ndarray) -> np.ndarray:
        return selected[self.between].all(axis=1)

    def part(self, kept: np.ndarray) -> "Body":
        used, cells = np.unique(self.mesh.cells[kept], return_inverse=True)
        mesh = Mesh(self.mesh.shape, self.mesh.points[used], cells)
        return self._replace(mesh=mesh, parents=self.parents[kept], between=self.between[used])


def build_body(layout: Layout, density: np.ndarray, *, for_analysis: bool) -> Body:
    """For analysis, a surface that passes close to a node goes through it, to avoid slivers.

    Otherwise it never touches one, which makes it a manifold.
    """
    mesh = layout.mesh
    simplices, parents, volumes = _positive_simplices(mesh)
    design_volume = float(volumes @ density[parents])
    values = _nodal_density(layout, density, np.bincount(parents, volumes))
    pinned = np.zeros(len(mesh.points), dtype=bool)
    pinned[mesh.cells[layout.solid]] = True
    material = ~layout.void[parents]
    simplices, parents, volumes = simplices[material], parents[material], volumes[material]

    level = _level(values, pinned, simplices, volumes, mesh.points, design_volume)
    side = np.where((values > level) | pinned, 1, -1)
    pieces = cut(simplices, side)
    # Where a kept solid meets void, the surface is the kept region's own.
    sharp = values[pieces.edges[:, 0]] <= level
    fractions = smoothed(pieces, mesh, _fractions(pieces, values, level), sharp)
    fractions = _matching_volume(pieces, mesh, fractions, sharp, _CLEARANCE, design_volume)
    if for_analysis:
        # Only if all its cuts are close: a node may be near the surface and yet carry a member.
        farthest = np.zeros(len(side))
        np.maximum.at(farthest, pieces.edges, np.column_stack([fractions, 1 - fractions]))
        side[(farthest > 0) & (farthest < _SNAP)] = 0
        # A simplex with every node on the surface goes by how much of it was inside.
        inside = signed_volumes(pieces.points(mesh.points, fractions), pieces.simplices)
        filled = np.bincount(pieces.parents, inside, len(volumes)) > 0.1 * volumes
        material = side[simplices].any(axis=1) | filled
        fractions, parents = fractions[side[pieces.edges].all(axis=1)], parents[material]
        pieces = cut(simplices[material], side)
        sharp = np.zeros(len(fractions), dtype=bool)
        fractions = _matching_volume(pieces, mesh, fractions, sharp, _SNAP, design_volume)
    if not len(pieces.simplices):
        raise InputError("the design has no material to export. Look at design.png.")

    points = pieces.points(mesh.points, fractions)
    between = np.vstack([np.tile(np.arange(len(mesh.points)), (2, 1)).T, pieces.edges])
    whole = Mesh(TRIANGLE if mesh.dimension == 2 else TETRAHEDRON, points, pieces.simplices)
    ratio = float(signed_volumes(points, pieces.simplices).sum() / design_volume)
    return Body(whole, parents[pieces.parents], between, ratio).part(np.arange(len(whole.cells)))


def _positive_simplices(mesh: Mesh) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    simplices, parents = split(mesh.shape.meshio_name, mesh.cells[:, mesh.shape.meshio_order])
    volumes = signed_volumes(mesh.points, simplices)
    simplices[volumes < 0, :2] = simplices[volumes < 0, 1::-1]
    return simplices, parents, np.abs(volumes)


def _nodal_density(layout: Layout, density: np.ndarray, volumes: np.ndarray) -> np.ndarray:
    """The mean over the designed cells at each node. Kept cells must not blur into them."""
    cells, count = layout.mesh.cells, len(layout.mesh.points)
    weights = np.repeat(volumes * ~(layout.solid | layout.void), cells.shape[1])
    sums = np.bincount(cells.ravel(), weights * np.repeat(density, cells.shape[1]), count)
    totals = np.bincount(cells.ravel(), weights, count)
    # Black and white cells give many nodes the same mean. Ties would make the volume jump.
    tie_break = 1e-3 * np.sin(np.arange(count) * 12.9898)
    return np.divide(sums, totals, out=np.zeros(count), where=totals > 0) + tie_break


def _fractions(pieces: Cut, values: np.ndarray, level: float) -> np.ndarray:
    inner, outer = values[pieces.edges.T]
    return np.divide(inner - level, inner - outer, out=np.zeros(len(inner)), where=inner > level)


def _matching_volume(
    pieces: Cut, mesh: Mesh, fractions: np.ndarray, held: np.ndarray, margin: float, target: float
) -> np.ndarray:
    """Slides all new nodes by the same fraction, keeping a margin from the ends of their edges."""
    moves = (pieces.simplices >= len(mesh.points)).any(axis=1)
    missing = target - signed_volumes(mesh.points, pieces.simplices[~moves]).sum()

    def slid(offset: float) -> np.ndarray:
        return np.clip(fractions + offset * ~held, margin, 1 - margin)

    def excess(offset: float) -> float:
        points = pieces.points(mesh.points, slid(offset))
        return float(signed_volumes(points, pieces.simplices[moves]).sum() - missing)

    return slid(_solve(excess, -0.5, 0.5))


def _solve(excess: Callable[[float], float], low: float, high: float) -> float:
    """Where the function is zero, or else the end at which it is nearest to zero."""
    at_low, at_high = excess(low), excess(high)
    if at_low * at_high >= 0:
        return low if abs(at_low) < abs(at_high) else high
    return float(brentq(excess, low, high, xtol=1e-5))


def _level(
    values: np.ndarray,
    pinned: np.ndarray,
    simplices: np.ndarray,
    volumes: np.ndarray,
    points: np.ndarray,
    target: float,
) -> float:
    """The usual level, unless the design is so grey that it would not give the volume."""

    def excess(level: float) -> float:
        inside = (values > level) | pinned
        whole = inside[simplices].all(axis=1)
        pieces = cut(simplices[~whole], np.where(inside, 1, -1))
        moved = pieces.points(points, _fractions(pieces, values, level))
        return float(volumes[whole].sum() + signed_volumes(moved, pieces.simplices).sum()) - target

    return _LEVEL if abs(excess(_LEVEL)) < 0.03 * target else _solve(excess, 0.05, 0.95)
