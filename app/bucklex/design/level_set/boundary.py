"""A design as a signed distance on the nodes of a box, and the motion of its boundary."""

from typing import NamedTuple

import numpy as np

from bucklex.case.tables.stage import Stage
from bucklex.case.tables.where import AXES
from bucklex.design.level_set import signed_distance as distance
from bucklex.design.level_set.lattice import Lattice, corner_slices, corners
from bucklex.design.rules.symmetry import Symmetry, cell_symmetry
from bucklex.design.threshold import solid_level
from bucklex.model.images import leading_grid_indices
from bucklex.model.model import Model
from bucklex.runtime.parallel import global_sum

_BAND = 2.3  # In cells: the nodes that a step can make corners of a cut cell.
_HOLES_ACROSS = 3
# A cell with less material has the strain of the void, which says nothing about filling it.
_EMPTY = 0.02


class Boundary(NamedTuple):
    """The owned nodes near the boundary, a row each. Columns are functions."""

    nodes: np.ndarray
    areas: np.ndarray  # The volume gained by an outward motion, per length.
    derivatives: np.ndarray  # The same, of each function.
    sensitivities: np.ndarray  # Their smooth counterpart, per volume.
    bounds: tuple[np.ndarray, np.ndarray]  # The least and the greatest outward motion.
    cell_gradients: np.ndarray  # [owned cell, function], also sound in empty cells.


class LevelSet:
    """Operations on a field: a vector of the lattice's owned nodes, positive in the material."""

    def __init__(self, model: Model, stage: Stage) -> None:
        lattice = self._lattice = Lattice(model)
        self._model, self._stage, self._grid = model, stage, lattice.grid
        self._absent = lattice.around_nodes(np.ones(len(model.volume_fractions))) == 0
        self._is_outside = self._absent.all(axis=1)
        self.spacing = lattice.grid.spacing
        self._symmetric = cell_symmetry(model, stage)
        leaders = leading_grid_indices(lattice.node_numbers, lattice.node_shape, stage)
        is_symmetric = stage.mirror or stage.extrude
        self._symmetric_nodes = Symmetry(lattice.node_numbers, leaders if is_symmetric else None)
        self._bounds = self._find_bounds()

    def with_holes(self) -> np.ndarray:
        """A field of regular holes. In 3D they run along the extruded axis, or the shortest."""
        size, extruded = np.array(self._grid.size), self._stage.extrude
        if len(across := size.copy()) == 3:
            across[AXES.index(extruded) if extruded else size.argmin()] = 0
        default = np.rint(_HOLES_ACROSS * across / across[across > 0].min())
        counts = np.array(self._stage.holes or default)
        pitch = (size / np.maximum(counts, 1))[counts > 0, None]
        points = (self._lattice.node_grid_indices * self.spacing[:, None])[counts > 0]
        radius = self._stage.hole_radius or 0.3 * pitch.min()
        return self._settled(np.linalg.norm(points % pitch - pitch / 2, axis=0) - radius)

    def from_density(self, density: np.ndarray) -> np.ndarray:
        model, present = self._model, np.maximum((~self._absent).sum(axis=1), 1)
        mean = self._lattice.around_nodes(density).sum(axis=1) / present
        # The bias keeps a member of one cell, whose nodes all have a mean of one half.
        level = solid_level(density, model.volume_fractions * model.designable) - 1e-3
        field = self._settled(2 * (mean - level) * self.spacing.mean())
        for _ in range(3):
            field = self._shifted_to(global_sum(model.volume_fractions * density), field)
        return field

    def density(self, field: np.ndarray) -> np.ndarray:
        inside = distance.fractions(self._lattice.node_window(field), self.spacing)
        return self._model.with_passive_regions(self._symmetric(inside[self._lattice.owned_cells]))

    def boundary(self, field: np.ndarray, gradients: np.ndarray) -> Boundary:
        """The field's boundary, for `gradients` by the density with a row for each function."""
        lattice, model = self._lattice, self._model
        window, density = lattice.node_window(field), self.density(field)
        near = np.flatnonzero(np.abs(field) < _BAND * self.spacing.max())
        indices = tuple(axis[near] for axis in lattice.owned_nodes)
        rows = [model.volume_fractions, *map(self._symmetric, gradients * model.designable)]
        by_cell = np.stack([lattice.cell_window(row * model.designable) for row in rows], axis=-1)
        derivatives = distance.pull_back(window, self.spacing, by_cell)[indices]

        material = lattice.cell_window(density * model.designable)
        fit = distance.boundary_fit(window, material, indices, self.spacing)
        fitted = fit @ by_cell.reshape(-1, len(rows))[:, 1:]
        cell_gradients, empty = np.transpose(rows[1:]), (density < _EMPTY) & model.designable
        for column, values in zip(cell_gradients.T, fitted.T, strict=True):
            spread = np.zeros_like(field)
            spread[near] = values
            column[empty] = self.as_corners(spread)[empty].mean(axis=1)
        bounds = self._bounds[0][near] - field[near], self._bounds[1][near] - field[near]
        sensitivities = fitted * model.cells.count
        return Boundary(
            near, derivatives[:, 0], derivatives[:, 1:], sensitivities, bounds, cell_gradients
        )

    def advected(self, field: np.ndarray, nodes: np.ndarray, motion: np.ndarray) -> np.ndarray:
        """One of Godunov's upwind steps, in which those nodes move outward by that much."""
        backward, forward = (slopes[:, nodes] * np.sign(motion) for slopes in self._slopes(field))
        moved = field.copy()
        moved[nodes] += motion * np.linalg.norm(np.maximum(-backward, forward).clip(0), axis=0)
        return self._bounded(moved)

    def smoothed(self, field: np.ndarray, length: float) -> np.ndarray:
        """Adds the second differences. Else a boundary that hardly moves frays below a cell."""
        backward, forward = self._slopes(field)
        return self._bounded(field + length * (forward - backward).sum(axis=0))

    def reinitialized(self, field: np.ndarray) -> np.ndarray:
        """The field as a distance again, shifted to keep the volume."""
        return self._shifted_to(self._volume(field), self._settled(field))

    def as_corners(self, field: np.ndarray) -> np.ndarray:
        """The field as [owned cell, corner], the form in which it is saved."""
        return np.asarray(corners(self._lattice.node_window(field))[self._lattice.owned_cells])

    def from_corners(self, values: np.ndarray) -> np.ndarray:
        lattice = self._lattice
        is_present = lattice.cell_window(np.ones(len(values))) > 0
        window = np.full(np.add(is_present.shape, 1), -self.spacing.mean() / 2)
        for part, column in zip(corner_slices(window.ndim), values.T, strict=True):
            np.copyto(window[part], lattice.cell_window(column), where=is_present)
        return np.asarray(window[lattice.owned_nodes])

    def close(self) -> None:
        for part in (self._lattice, self._symmetric, self._symmetric_nodes):
            part.close()

    def _slopes(self, field: np.ndarray) -> list[np.ndarray]:
        """The backward and the forward differences, [axis, owned node]."""
        both = distance.one_sided_differences(self._lattice.node_window(field), self.spacing)
        return [np.array([along[self._lattice.owned_nodes] for along in side]) for side in both]

    def _shifted_to(self, volume: float, field: np.ndarray) -> np.ndarray:
        """The field, shifted towards that volume by a tenth of a cell at most."""
        nudge = 0.02 * self.spacing.min()
        now, nudged = self._volume(field), self._volume(self._bounded(field + nudge))
        shift = nudge * (volume - now) / max(nudged - now, 1e-12)
        return self._bounded(field + np.clip(shift, -5 * nudge, 5 * nudge))

    def _volume(self, field: np.ndarray) -> float:
        return global_sum(self._model.volume_fractions * self.density(field))

    def _bounded(self, field: np.ndarray) -> np.ndarray:
        bounded = self._symmetric_nodes(np.clip(field, *self._bounds))
        return np.where(self._is_outside, -self.spacing.mean() / 2, bounded)

    def _settled(self, field: np.ndarray) -> np.ndarray:
        window = self._lattice.node_window(self._bounded(field))
        return self._bounded(distance.redistanced(window, self.spacing)[self._lattice.owned_nodes])

    def _find_bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The field's bounds: passive regions and loaded cells stay, and faces can move in."""
        lattice, model, indices = self._lattice, self._model, self._lattice.node_grid_indices
        loaded = self._symmetric(model.cell_values(lambda: model.layout.loaded_cells)) > 0
        anchored = self._symmetric(model.cell_values(lambda: model.layout.anchored_cells)) > 0
        masks = model.solid, model.void, loaded, anchored
        solid, void, loaded, anchored = map(lattice.around_nodes, masks)
        on_faces = (indices == 0) | (indices == np.c_[list(self._grid.cells)])
        on_faces[[name == self._stage.extrude for name in AXES[: len(indices)]]] = False
        on_faces[np.less(self._grid.cells, 3)] = False  # Too thin to resolve a face that moves.
        half, far = self.spacing.mean() / 2, distance.REACH * self.spacing.max()

        def is_deep_in(cells: np.ndarray) -> np.ndarray:
            return np.asarray((cells + self._absent).all(axis=1) & cells.any(axis=1))

        on_surface = on_faces.any(axis=0) | self._absent.any(axis=1)
        is_kept = (solid + loaded).any(axis=1)
        free_face = on_surface & ~(anchored + self._absent).all(axis=1) & ~is_kept
        upper = np.select([void.all(axis=1), void.any(axis=1) | free_face], [-half, 0], far)
        lower = np.select([is_deep_in(solid) | is_deep_in(loaded), is_kept], [half, 0], -far)
        return np.minimum(lower, upper), upper
