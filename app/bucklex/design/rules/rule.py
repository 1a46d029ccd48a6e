"""A stage's manufacturing rule, as a map of the filtered density.

Each layer depends on all before it, so rank 0 applies the rule to the whole grid.
"""

import logging
from collections.abc import Callable

import numpy as np

from bucklex.case.tables.stage import Stage
from bucklex.design.rules.draw import Shadow
from bucklex.design.rules.overhang import Printer
from bucklex.model.model import Model
from bucklex.responses.response import Evaluation
from bucklex.runtime.parallel import from_root, on_root

log = logging.getLogger(__name__)


class Rule:
    """Gradients are those of the last `apply`."""

    def __init__(self, model: Model, stage: Stage) -> None:
        self._model = model
        self._map = on_root(lambda: self._new_map(stage))
        self.has_constraint = from_root(
            lambda: isinstance(self._map, Printer) and self._map.has_kept_overhangs
        )

    def apply(self, values: np.ndarray) -> np.ndarray:
        return self._through(lambda layers: self._map.apply(layers), values)

    def pull_back(self, gradient: np.ndarray) -> np.ndarray:
        return self._through(lambda layers: self._map.pull_back(layers), gradient)

    def constraint(self) -> Evaluation:
        """That the design supports the kept regions."""

        def shortfall() -> tuple[float, np.ndarray]:
            assert isinstance(self._map, Printer)
            return self._map.shortfall()

        found = on_root(shortfall)
        gradient = self._model.cell_values(lambda: found[1][self._places])
        return Evaluation(from_root(lambda: found[0]), gradient)

    def _through(
        self, function: Callable[[np.ndarray], np.ndarray], values: np.ndarray
    ) -> np.ndarray:
        whole = self._model.cells.gather(values)
        return self._model.cell_values(lambda: function(self._layers(whole))[self._places])

    def _layers(self, whole: np.ndarray) -> np.ndarray:
        layers = np.zeros(self._shape, whole.dtype)
        layers[self._places] = whole
        return layers

    def _new_map(self, stage: Stage) -> Printer | Shadow:
        assert stage.rule and self._model.frame
        layout, grid = self._model.layout, self._model.frame.grid
        axis, sign = stage.rule.axis, stage.rule.sign
        order = [axis, *(other for other in range(len(grid.cells)) if other != axis)]
        places, self._shape = layout.mesh.cell_grid_indices[order], [grid.cells[n] for n in order]
        if sign < 0:
            places[0] = self._shape[0] - 1 - places[0]
        self._places = tuple(places)
        if not stage.overhang:
            return Shadow(self._shape[0], parted=not sign)
        solid, present = self._layers(layout.solid), self._layers(~layout.void)
        printer = Printer(stage.overhang.angle, grid.spacing[order], solid, ~present)
        if printer.has_own_overhangs:
            log.info("The domain has overhangs of its own. Material on them counts as supported.")
        return printer
