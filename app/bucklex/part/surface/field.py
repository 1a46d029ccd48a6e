"""The part as an implicit surface: a smooth field that is positive in the material.

Blurring a density and cutting it at one half erases thin members. So the level varies slowly in
space, until each neighbourhood holds as much material as the density has there.
"""

import numpy as np
from scipy.optimize import brentq

from bucklex.mesh.geometry.shapes import TETRAHEDRON
from bucklex.mesh.mesh import Mesh, simplex_mesh
from bucklex.mesh.refinement import subdivided
from bucklex.part.surface.members import Members
from bucklex.part.surface.passive import PassiveRegions
from bucklex.part.surface.smoothing import Kernel

_NEARLY_INSIDE = -0.1
# Of a rounded field. It coats a kept solid, which would have a notch where it came through.
_COAT, _LEAST_PEAK, _ROUND_LEVEL = 0.4, 0.5, 0.6
_EMPTY = 0.1  # The surface passes no further than a cell from those of a higher density.
_FITTING_STEPS, _FITTING_GAIN = 14, 0.9
# The blurs of the misfit. With fewer, the surface would follow the steps of the cells.
_MISFIT_BLURS = 3
_RIDGE_BOOST = 0.8  # With this, a member of a third of a cell stays whole.
# Blurring notches a thin member where it meets a thick one. There the field is lifted to this.
_IN_NECKS, _NECK_STEPS = 0.1, 2
_FAINT_STRUT = 0.06  # The least curvature across one.
# By the crest's density, the fraction added to a member under two thirds of a cell, lest it break.
_THICKENING = (0.08, 0.18, 0.45), (0, 0.9, 0)
_LOCAL_SHIFTS, _GLOBAL_SHIFT = (-0.3, 0.35), 0.45  # The most that the level may move.
_WHERE_NEEDED = 0.25  # The least value under a load, or in a strut that joins two pieces.


class ImplicitSurface:
    """The field, with a `background` of simplices, finer than the design's, around the material.

    With `like`, it is that one's field on this mesh, and the density only says where to look. One
    that `is_rounded` gives up the finest members and holes, at which the stress would peak.
    """

    def __init__(
        self,
        mesh: Mesh,
        density: np.ndarray,
        passive: PassiveRegions,
        needed_nodes: np.ndarray,
        times: int,
        like: "ImplicitSurface | None" = None,
        *,
        is_rounded: bool = False,
    ) -> None:
        self._passive = passive
        self._kernel: Kernel
        self._coefficients: np.ndarray
        self._frailty: np.ndarray
        active = mesh.grown(density > min(_EMPTY, density.max() / 2))
        if like:  # Its material may reach beyond the density's.
            near = mesh.nodes_of(mesh.grown(active, 2))
            near[near] = like(mesh.points[near]) > _NEARLY_INSIDE
            active |= mesh.cells_at(near)
        elif is_rounded:
            active = mesh.grown(active)
        self.background = background = subdivided(mesh, times, active).as_simplices()
        passive.move_lines_to_faces(points := background.mesh.points)
        self._volumes = simplex_mesh(points, background.mesh.cells).volumes
        self.signs = passive.signs_on(background)
        self._low, self._high = passive.bounds(points)
        needed = background.nodes_within(needed_nodes)
        self._low[needed] = np.maximum(self._low[needed], _WHERE_NEEDED)
        if like:
            self._kernel, self._to_nodes = like._kernel, like._kernel.at(points)
            self._coefficients, self._frailty = like._coefficients, like._frailty
        elif is_rounded:
            self._round(mesh, density, mesh.grown(active))
        else:
            self._fit(mesh, density, mesh.grown(active, 2) & ~passive.cells)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        values = self._kernel.at(points) @ self._coefficients
        return np.asarray(np.clip(values, *self._passive.bounds(points)))

    def is_stated(self, points: np.ndarray) -> np.ndarray:
        """Whether each point of the surface is on a region's shape, which is not ours to move."""
        return np.asarray(np.abs(self._passive.bounds(points)).min(axis=0) < 0.1)

    def nodal_values(self) -> np.ndarray:
        return np.asarray(np.clip(self._to_nodes @ self._coefficients, self._low, self._high))

    def shift_to(self, volume: float, weights: np.ndarray) -> None:
        """Moves the level until the weighted simplices hold that volume. Frail struts lose last."""
        volumes, everywhere = self._volumes * weights, np.full(len(self._frailty), _GLOBAL_SHIFT)

        def excess(fraction: float, values: np.ndarray, change: np.ndarray | float) -> float:
            shifted = np.clip(values + fraction * change, self._low, self._high)
            return float(volumes @ self._filled(shifted)) - volume

        if abs(now := excess(0, self._to_nodes @ self._coefficients, 0)) <= 1e-4 * volume:
            return
        thinnings = [everywhere * (0.95 * self._frailty - 1), -everywhere]
        for most in [everywhere] if now < 0 else thinnings:
            fields = self._to_nodes @ self._coefficients, self._to_nodes @ most
            is_enough = excess(1, *fields) * now < 0
            fraction = brentq(excess, 0, 1, fields, xtol=2e-4) if is_enough else 1
            self._coefficients = self._coefficients + fraction * most
            if is_enough:
                return

    def _fit(self, mesh: Mesh, density: np.ndarray, sources: np.ndarray) -> None:
        if not sources.any():  # The regions are all the material there is.
            sources, density = np.ones_like(sources), density * ~self._passive.cells
        self._kernel = Kernel(mesh, sources)
        self._to_nodes = self._kernel.at(self.background.mesh.points)
        # Apart, or smoothing along a thick member would wash out the roots of its braces.
        members = Members(self._kernel)
        thick = members.without_thin(density[sources])
        thin = members.smoothed(density[sources] - thick)
        smooth = members.smoothed(thick) + thin
        ridges, struts = members.peaks(thin)
        self._coefficients = smooth + _RIDGE_BOOST * ridges - 0.5
        # On tetrahedra, the mesh's roughness would pass for frail struts.
        is_frail = (struts > _FAINT_STRUT) & (smooth < 0.6) & (mesh.shape != TETRAHEDRON)
        self._frailty = np.interp(members.blur @ (members.blur @ is_frail), (0.01, 0.05), (0, 1))
        thickening = self._frailty * np.interp(members.highest_nearby(smooth), *_THICKENING)
        self._fit_local_volumes(members, smooth * (1 + thickening), sources)
        self._fill_necks(members, self._frailty * np.interp(density[sources], (0.1, 0.25), (0, 1)))

    def _round(self, mesh: Mesh, density: np.ndarray, sources: np.ndarray) -> None:
        """A wide blur, over its peak nearby, so that a thin member is widened and not lost."""
        self._kernel = Kernel(mesh, sources)
        self._to_nodes = self._kernel.at(self.background.mesh.points)
        members = Members(self._kernel)
        both = np.column_stack([density, density * self._passive.cells])[sources]
        values, kept = (members.blur @ (members.blur @ both)).T
        peaks = np.maximum(members.blur @ members.highest_nearby(values), _LEAST_PEAK)
        self._coefficients = values / peaks + _COAT * kept - _ROUND_LEVEL
        self._frailty = np.zeros(len(values))

    def _fit_local_volumes(
        self, members: Members, density: np.ndarray, sources: np.ndarray
    ) -> None:
        start, parents = self._coefficients, self.background.parents
        sizes, shift = np.bincount(parents, self._volumes, len(sources)), np.zeros(len(density))
        for step in range(_FITTING_STEPS):
            inside = self._volumes * self._filled(self.nodal_values())
            fractions = np.bincount(parents, inside, len(sources)) / np.where(sizes, sizes, 1)
            misfit = density - fractions[sources]
            for _ in range(_MISFIT_BLURS):
                misfit = members.blur @ misfit
            shift += _FITTING_GAIN * (1 - step / _FITTING_STEPS) * misfit
            shift = np.clip(shift, *_LOCAL_SHIFTS)
            self._coefficients = start + shift

    def _fill_necks(self, members: Members, allowed: np.ndarray) -> None:
        for _ in range(_NECK_STEPS):
            lacking = np.maximum(_IN_NECKS - members.blur @ self._coefficients, 0)
            lift = allowed * members.saddles(self._coefficients) * lacking
            self._coefficients = self._coefficients + 1.5 * lift

    def _filled(self, values: np.ndarray) -> np.ndarray:
        """The approximate fraction of each simplex that is inside."""
        corners = self.background.mesh.cells.T
        positive, sizes = np.maximum(values, 0), np.abs(values) + 1e-12
        fractions = sum(positive[c] for c in corners) / sum(sizes[c] for c in corners)
        return np.where(self.signs, self.signs > 0, fractions)
