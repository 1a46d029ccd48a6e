"""The part as an implicit surface: a smooth field that is positive in the material.

Blurring a density and cutting it at one half erases thin members. So the level varies slowly from
place to place, until each neighbourhood holds as much material as the density has there.
"""

import numpy as np
from scipy.optimize import brentq

from bucklex.model.mesh import Mesh, simplex_mesh
from bucklex.model.refinement import Derived, subdivided
from bucklex.part.kernel import Kernel
from bucklex.part.members import Members
from bucklex.part.passive import PassiveRegions

_EMPTY = 0.1  # The surface passes no further than a cell from those of a higher density.
_FITTING_STEPS, _FITTING_GAIN = 12, 0.8
# The blurs of the misfit. With fewer, the surface would follow the steps of the cells.
_MISFIT_BLURS = 3
_RIDGE_BOOST = 0.8  # With this, a member of a third of a cell stays whole.
_FILLET = 3.0  # The same where such a member meets a thick one, which would notch it otherwise.
_LOCAL_SHIFT, _GLOBAL_SHIFT = 0.3, 0.45  # The most that the level may move.
_ON_LOADS = 0.25  # The least value under a load.


class ImplicitSurface:
    """`background` is a mesh of simplices, finer than the design's, around the material."""

    def __init__(
        self,
        mesh: Mesh,
        density: np.ndarray,
        passive: PassiveRegions,
        loaded_nodes: np.ndarray,
        times: int,
    ) -> None:
        self._passive = passive
        active = mesh.grown(density > min(_EMPTY, density.max() / 2))
        self.background = background = _simplices(subdivided(mesh, times, active))
        passive.move_lines_to_faces(points := background.mesh.points)
        self._volumes = simplex_mesh(points, background.mesh.cells).volumes
        self.signs = passive.signs_on(background)

        sources = mesh.grown(active, 2) & ~passive.cells
        if not sources.any():  # The regions are all the material there is.
            sources, density = np.ones_like(active), density * ~passive.cells
        self._kernel = Kernel(mesh, sources)
        self._to_nodes = self._kernel.at(points)
        self._low, self._high = passive.bounds(points)
        under_load = background.nodes_within(loaded_nodes)
        self._low[under_load] = np.maximum(self._low[under_load], _ON_LOADS)
        self._fit_local_volumes(density[sources], sources)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return np.clip(self._kernel.at(points) @ self._coefficients, *self._passive.bounds(points))

    def nodal_values(self) -> np.ndarray:
        return np.clip(self._to_nodes @ self._coefficients, self._low, self._high)

    def shift_to(self, volume: float, counted: np.ndarray) -> None:
        """Moves the level everywhere alike, until those simplices hold about that volume."""
        free, volumes = self._to_nodes @ self._coefficients, self._volumes * counted

        def excess(shift: float) -> float:
            values = np.clip(free + shift, self._low, self._high)
            return float(volumes @ self._filled(values)) - volume

        ends = {shift: excess(shift) for shift in (-_GLOBAL_SHIFT, _GLOBAL_SHIFT)}
        if abs(excess(0)) < 1e-4 * volume:
            return
        if np.prod(list(ends.values())) >= 0:
            self._coefficients += min(ends, key=lambda shift: abs(ends[shift]))
        else:
            self._coefficients += brentq(excess, *ends, xtol=1e-4)

    def _fit_local_volumes(self, density: np.ndarray, sources: np.ndarray) -> None:
        members, parents = Members(self._kernel), self.background.parents
        # Apart, or smoothing along a thick member would wash out the roots of its braces.
        thick = members.without_thin(density)
        thin = members.smoothed(density - thick)
        density = members.smoothed(thick) + thin
        ridges = members.ridges(thin)
        roots = (members.blur @ ridges) * (members.blur @ thick)
        self._coefficients = start = density + _RIDGE_BOOST * ridges + _FILLET * roots - 0.5
        sizes, shift = np.bincount(parents, self._volumes, len(sources)), np.zeros(len(density))
        for step in range(_FITTING_STEPS):
            inside = self._volumes * self._filled(self.nodal_values())
            shares = np.bincount(parents, inside, len(sources)) / np.where(sizes, sizes, 1)
            misfit = density - shares[sources]
            for _ in range(_MISFIT_BLURS):
                misfit = members.blur @ misfit
            shift += _FITTING_GAIN * (1 - step / _FITTING_STEPS) * misfit
            shift = np.clip(shift, -_LOCAL_SHIFT, _LOCAL_SHIFT)
            self._coefficients = start + shift

    def _filled(self, values: np.ndarray) -> np.ndarray:
        """About the share of each simplex that is inside."""
        corners = self.background.mesh.cells.T
        positive, sizes = np.maximum(values, 0), np.abs(values) + 1e-12
        shares = sum(positive[c] for c in corners) / sum(sizes[c] for c in corners)
        return np.where(self.signs, self.signs > 0, shares)


def _simplices(derived: Derived) -> Derived:
    rows, origins = derived.mesh.simplices()
    mesh = simplex_mesh(derived.mesh.points, rows)
    return Derived(mesh, derived.parents[origins], derived.weights)
