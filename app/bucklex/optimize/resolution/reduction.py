"""A model with fewer cells than the design has: coarser ones, or none in the void."""

from functools import cache
from typing import NamedTuple

import numpy as np

from bucklex.case.schema import Case
from bucklex.design.gather import Gather
from bucklex.mesh.refinement import submesh
from bucklex.mesh.rigid import require_held
from bucklex.mesh.voxels import coarsened
from bucklex.model.conditions.apply import apply_conditions
from bucklex.model.derived import place_again
from bucklex.model.layout import Filling, Layout
from bucklex.model.model import Model
from bucklex.runtime.parallel import from_root, on_root


class Level(NamedTuple):
    """The whole domain, in cells of some size. Rank 0 only."""

    case: Case
    layout: Layout
    parents: np.ndarray  # Its cell that each of the design's lies in.

    def any_of(self, cells: np.ndarray) -> np.ndarray:
        """Its cells that hold one of those of the design."""
        return np.bincount(self.parents, cells) > 0

    def mean_of(self, values: np.ndarray, volumes: np.ndarray) -> np.ndarray:
        return np.asarray(
            np.bincount(self.parents, values * volumes) / np.bincount(self.parents, volumes)
        )


def level_of(design: Model, times: int) -> Level:
    """With cells that many times as long. Raises InputError if the supports do not hold those."""
    probes = tuple(probe for probe in design.case.probe if probe.name in design.layout.watched)
    case, layout = design.case.model_copy(update={"region": (), "probe": probes}), design.layout
    if times == 1:
        return Level(case, layout, np.arange(len(layout.young)))
    if case.mesh.element == "quadratic":  # Loads reach coarser cells by their corners.
        element = "linear" if case.nonlinear or case.needs else "incompatible"
        case = case.model_copy(update={"mesh": case.mesh.model_copy(update={"element": element})})
    mesh, parents = coarsened(layout.mesh, times)
    level = Level(
        case, apply_conditions(case, mesh, Filling(layout.material, layout.cell)), parents
    )
    require_held(mesh, level.layout.restraints)
    level.layout.young = level.mean_of(layout.young, layout.mesh.volumes)
    return level


class Reduction:
    """`model` has those `cells` of the level, which rank 0 gives.

    A cell's density is the mean of the design's in it. A passive solid keeps its stiffness:
    density^penalty = solid share + designable share x (their mean)^penalty.
    """

    def __init__(self, design: Model, level: Level, cells: np.ndarray) -> None:
        @cache
        def layout() -> Layout:
            part = submesh(level.layout.mesh, cells).inherit_from(level.layout.mesh)
            placed = (
                level.layout if cells.all() else place_again(level.case, level.layout, part.mesh)[1]
            )
            placed.young = level.layout.young[cells]
            return placed

        self.model = Model(from_root(lambda: level.case), on_root(layout), design.terms)
        parents = design.cell_values(lambda: np.where(cells, cells.cumsum() - 1, -1)[level.parents])
        self.covered = parents >= 0  # Of the design's cells.
        self._gather = gather = Gather(self.model.cells.indices, np.maximum(parents, 0))
        volumes = design.volumes * self.covered
        shares = volumes / gather.forward(gather.reverse(volumes))
        self._weights = shares * design.designable
        self._solid, self._free = (
            gather.reverse(shares * design.solid),
            gather.reverse(self._weights),
        )

    def reduced(self, density: np.ndarray, penalty: float) -> tuple[np.ndarray, np.ndarray]:
        """The model's density, and its derivative by the weighted sum of the design's."""
        solid, free = self._solid, np.where(self._free, self._free, 1)
        mean = self._gather.reverse(self._weights * density) / free
        mixed = (solid + self._free * mean**penalty) ** (1 / penalty)
        ratio = np.divide(mean, mixed, free ** (-1 / penalty), where=solid > 0)
        return np.where(solid > 0, mixed, mean / ratio.clip(min=1)).clip(0, 1), ratio ** (
            penalty - 1
        )

    def pull_back(self, derivatives: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """From a gradient by the model's density to one by the design's."""
        return np.asarray(self._weights * self._gather.forward(derivatives * gradient))

    def spread(self, values: np.ndarray) -> np.ndarray:
        """To the design's cells."""
        return np.asarray(self._gather.forward(values) * self.covered)

    def close(self) -> None:
        self._gather.close()
