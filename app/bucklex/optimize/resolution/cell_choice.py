"""On which cells to analyse each design of a stage: how coarse, and how much of the void."""

from functools import cache

import numpy as np

from bucklex.case.tables.stage import Stage
from bucklex.design.continuation import Settings, last_change, narrowings, widened
from bucklex.errors import InputError
from bucklex.model.derived import coarsened, held_cells, needed_cells
from bucklex.model.model import Model
from bucklex.optimize.resolution.reduction import Level
from bucklex.runtime.parallel import (
    WORLD,
    RootOnly,
    from_root,
    global_max,
    global_sum,
    kept_on_root,
)

# Under "auto": up to what fraction of the continuation the cells are so many times as long.
_COARSE_UNTIL = {4: 1 / 6, 2: 1 / 2}
_SHORTEST_CONTINUATION, _LEAST_COARSE_CELLS = 40, 1000
_LEAST_RADIUS = 1.2  # In coarse cells. With less, checkerboards form.
_MOST_LOST_DETAIL = 0.1  # The fraction of a starting design's material that averaging may move.

# Of the highest density: what counts as material, and what may not be left out.
_MATERIAL, _GROWN_BACK = 0.01, 0.03
_HALO = {2: 2, 3: 1}  # By dimension, in layers of cells.
_WORTH_A_CHANGE = 0.8  # The most cells, as a fraction of those so far.
_LEAST_PENALTY, _MOST_VOID_STIFFNESS = 2.5, 1e-5  # Or void has a sensitivity, or carries load.


def refinements(stage: Stage) -> list[int]:
    """The steps of the schedules at which `coarsen = "auto"` takes finer cells."""
    if stage.coarsen != "auto":
        return []
    if (stage.widen or 1) > 1:
        return narrowings(stage)
    span = min(stage.iterations, max(last_change(stage), _SHORTEST_CONTINUATION))
    return [int(until * span) + 1 for until in _COARSE_UNTIL.values()]


class CellChooser:
    """Chooses the cells, and remembers its last choice."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self.level = cache(
            lambda times: kept_on_root(lambda: Level(*coarsened(model.layout, times)))
        )
        self.choose_all()

    def choose_all(self) -> None:
        self.times = 1  # How much longer than the design's the cells are.
        self.material = 1.0  # The fraction of cells that had any, when the void was last looked at.
        self.watched = np.zeros_like(self._model.solid)  # Left out, but material may grow there.

    def times_for(self, stage: Stage, iteration: int, density: np.ndarray) -> int:
        """How many times as long the cells are to be. Within a stage, they never get coarser."""
        if stage.coarsen != "auto":
            return stage.coarsen or 1
        for times, refinement in zip(_COARSE_UNTIL, refinements(stage), strict=True):
            if iteration < refinement and (
                self._suits(stage, times, density) if iteration == 1 else times <= self.times
            ):
                return times
        return 1

    def choose(
        self, stage: Stage, settings: Settings, times: int, density: np.ndarray
    ) -> RootOnly[np.ndarray] | None:
        """The cells to take of the level for `times`, or None if the last ones will do."""
        model, is_same_size = self._model, times == self.times
        if not self._may_skip_void(stage, settings):
            density = np.ones_like(density)
        highest = global_max(density * model.designable)
        is_material = density >= _MATERIAL * highest
        material = global_sum(is_material) / model.cells.count
        has_grown = global_sum(self.watched & (density >= _GROWN_BACK * highest))
        if is_same_size and not has_grown and material > _WORTH_A_CHANGE * self.material:
            return None
        had_all = not global_sum(self.watched)
        level, whole = self.level(times), model.cells.gather(is_material)
        band = kept_on_root(lambda: _band(level.value, whole))
        self.times, self.material = times, material
        self.watched = model.cell_values(lambda: ~band.value[0][level.value.parents])
        is_same = is_same_size and had_all and not global_sum(self.watched)
        return None if is_same else kept_on_root(lambda: band.value[1])

    def _may_skip_void(self, stage: Stage, settings: Settings) -> bool:
        """An extension may give void a meaning, and the other methods read the strain in it."""
        case = self._model.case
        is_plain = stage.method == "density" and not (case.nonlinear or case.needs or case.periodic)
        is_soft = case.design.void_stiffness <= _MOST_VOID_STIFFNESS
        is_flat = min(settings.penalties[:2]) >= _LEAST_PENALTY
        return bool(
            case.solver.skip_void and is_plain and is_soft and is_flat and self._model.degree == 1
        )

    def _suits(self, stage: Stage, times: int, density: np.ndarray) -> bool:
        model = self._model
        if not model.frame or min(model.frame.grid.cells) < 2 * times:
            return False
        radius = widened(stage.filter_radius or np.inf, stage.widen or 1)
        is_filtered = radius >= _LEAST_RADIUS * times * model.cell_size
        if not is_filtered or model.cells.count < _LEAST_COARSE_CELLS * times**model.dimension:
            return False
        try:
            level = self.level(times)
        except InputError:
            return False
        free, whole = map(model.cells.gather, (model.volumes * model.designable, density))

        def lost_detail() -> float:
            parents, volumes = level.value.parents, free + 1e-12 * free.max()
            means = (np.bincount(parents, whole * volumes) / np.bincount(parents, volumes))[parents]
            return float(free @ np.abs(whole - means) / max(free @ whole, 1e-300))

        return from_root(lost_detail) <= _MOST_LOST_DETAIL


def _band(level: Level, is_material: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cells near the material, and those of them that are held: or all, if need be."""
    mesh, needed = level.layout.mesh, needed_cells(level.layout)
    near = mesh.grown(level.any_of(is_material) | needed, _HALO[mesh.dimension])
    if near.mean() <= _WORTH_A_CHANGE:
        cells = held_cells(level.layout, near)
        if cells[needed].all() and cells.sum() >= WORLD.size:
            return near, cells
    return np.ones_like(near), np.ones_like(near)
