"""A stage's manufacturing rule, as a map of the filtered density."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from bucklex.case.tables.stage import Stage
from bucklex.design.rules.draw import Shadow
from bucklex.design.rules.overhang import Printer
from bucklex.model.model import Model
from bucklex.responses.response import Evaluation
from bucklex.runtime.parallel import from_root, kept_on_root


class Rule(Protocol):
    """A map of densities [layer, ...], whose layers are counted along the rule's direction."""

    def apply(self, values: np.ndarray) -> np.ndarray: ...

    def pull_back(self, gradient: np.ndarray) -> np.ndarray:
        """Turns a gradient by the last result into one by its values."""

    def constraints(self) -> list[Evaluation]:
        """What else it asks of the last values. Each is met when it is at most 0."""


# By key. A rule is made from the stage, the cells' edges, the solid cells and the absent ones.
RULES: dict[str, Callable[[Stage, np.ndarray, np.ndarray, np.ndarray], Rule]] = {
    "overhang": Printer,
    "draw": Shadow,
}


class DistributedRule:
    """The stage's rule on the owned cells. Rank 0 applies it, as each layer needs all before it."""

    def __init__(self, model: Model, stage: Stage) -> None:
        self._model = model
        self._rule = kept_on_root(lambda: self._new_rule(stage))

    def apply(self, values: np.ndarray) -> np.ndarray:
        whole = self._model.cells.gather(values)
        return self._owned(lambda: self._rule.value.apply(self._layers(whole)))

    def pull_back(self, gradient: np.ndarray) -> np.ndarray:
        whole = self._model.cells.gather(gradient)
        return self._owned(lambda: self._rule.value.pull_back(self._layers(whole)))

    def constraints(self) -> list[Evaluation]:
        found = kept_on_root(lambda: self._rule.value.constraints())
        values = from_root(lambda: [constraint.value for constraint in found.value])
        return [Evaluation(v, self._owned(lambda: found.value.pop(0).gradient)) for v in values]

    def _owned(self, layers: Callable[[], np.ndarray]) -> np.ndarray:
        return self._model.cell_values(lambda: layers()[*self._indices])

    def _layers(self, whole: np.ndarray) -> np.ndarray:
        layers = np.zeros(self._shape, whole.dtype)
        layers[*self._indices] = whole
        return layers

    def _new_rule(self, stage: Stage) -> Rule:
        assert stage.rule and self._model.frame
        layout, grid, (key, axis, sign) = self._model.layout, self._model.frame.grid, stage.rule
        order = [axis, *(other for other in range(len(grid.cells)) if other != axis)]
        self._indices = layout.mesh.cell_grid_indices[order]
        self._shape = [grid.cells[n] for n in order]
        if sign < 0:
            self._indices[0] = self._shape[0] - 1 - self._indices[0]
        solid, present = self._layers(layout.solid), self._layers(~layout.void)
        return RULES[key](stage, grid.spacing[order], solid, ~present)
