"""The Bloch waves that an optimization follows, and the search of the zone that renews them."""

from dataclasses import replace
from itertools import product

import numpy as np

from bucklex.analysis.periodic.brillouin import (
    is_long,
    long_waves,
    resolution_of,
    rounded,
    zone_grid,
)
from bucklex.analysis.periodic.unit_cell import UnitCell
from bucklex.analysis.solution import Solution
from bucklex.discretization.periodic.bloch import Phases
from bucklex.mesh.rigid import node_pieces
from bucklex.solvers.pencil import merged

_TOLERANCE, _SEARCH_TOLERANCE = 1e-4, 1e-2  # On a residual. The factor's error is about its square.
_NEAR = 1.5  # A wave is followed if its factor is within this multiple of the lowest.
_MOST_LONG_WAVES, _MOST_INNER_WAVES = 4, 2
_LEAST_DENSITY = 0.02  # Of the highest. Cells with less are left out of the waves.


class WallWaves:
    """The waves of the walls of a box: of its largest piece of material, without the void.

    `expected` is a guess of the lowest factor. By default it is that of a mean strain of 0.1.
    """

    def __init__(self, solution: Solution, expected: float | None) -> None:
        self._cell = cell = UnitCell(solution)
        density = cell.model.whole_cell_array(cell.design.density)
        walls = _largest_piece(density >= _LEAST_DENSITY * density.max())
        self._walls = replace(cell.design, present=walls[cell.model.cells.indices])
        self._solver = cell.discretization.bloch_solver(
            self._walls,
            solution.load_cases[0].displacement,
            expected or 0.1 / np.abs(cell.strain).max(),
        )

    def solved(self, waves: list[Phases], bands: int, tolerance: float = _TOLERANCE) -> Solution:
        """The solution whose modes are the lowest bands of all those waves."""
        # A long wave adds one band for each axis to those of the cell-periodic modes.
        counts = {wave: min(bands, len(wave)) if is_long(wave) else bands for wave in waves}
        modes = merged(*self._solver.modes(counts, tolerance))
        return self._cell.solution.with_modes([modes], self._walls)

    def to_follow(self) -> list[Phases]:
        """Chooses the corners of the zone, and its weakest long and inner waves."""
        asked, dimension = self._cell.model.case.waves, self._cell.model.dimension
        if not isinstance(asked, str):
            return list(asked)
        if asked == "cell":
            return [(0.0,) * dimension]
        corners = [_key(np.pi * np.array(corner)) for corner in product((0, 1), repeat=dimension)]
        long = list(dict.fromkeys(map(_key, long_waves(dimension))))
        grid = dict.fromkeys(map(_key, zone_grid(dimension, resolution_of(self._cell))))
        inner = [wave for wave in grid if wave not in corners]

        waves = dict.fromkeys(corners + long + inner, 1)
        found = zip(waves, self._solver.modes(waves, _SEARCH_TOLERANCE), strict=True)
        # Rounded, so that rounding does not choose between symmetric waves.
        lowest = {wave: float(f"{modes.lowest_factor:.3g}") for wave, modes in found}

        def weakest(waves: list[Phases], bound: float) -> list[Phases]:
            return [wave for wave in sorted(waves, key=lowest.__getitem__) if lowest[wave] <= bound]

        elsewhere = min(lowest[wave] for wave in corners + long)
        return (
            corners
            + weakest(long, _NEAR * min(lowest.values()))[:_MOST_LONG_WAVES]
            + weakest(inner, 1.02 * elsewhere)[:_MOST_INNER_WAVES]
        )


def _largest_piece(cells: np.ndarray) -> np.ndarray:
    """The most of those cells of a periodic box that are joined by faces, as a flat mask."""
    numbers, chosen = np.arange(cells.size).reshape(cells.shape), cells.ravel()
    neighbours = np.stack([np.roll(numbers, -1, axis).ravel() for axis in range(cells.ndim)], 1)
    first, axis = np.nonzero(chosen[:, None] & chosen[neighbours])
    labels = node_pieces(np.column_stack([first, neighbours[first, axis]]), cells.size)[1]
    return np.asarray(labels == np.bincount(labels[chosen]).argmax())


def _key(phases: np.ndarray) -> Phases:
    """Opposite phases buckle alike, so the same key stands for both."""
    return max(rounded(np.where(np.isclose(p, -np.pi), np.pi, p)) for p in (phases, -phases))
