"""A quantity that the material remembers at its quadrature points, such as its plastic strain."""

import numpy as np

from bucklex.runtime.fenicsx import fem


class HistoryVariable:
    """The committed values of the last accepted step, and the trial values of the present one.

    Forms read `function`, which holds the committed values, so a step that is given up leaves no
    trace. Arrays are [cell, point, ...], for the `cells` of a quadrature `space` in that order.
    """

    def __init__(self, space: fem.FunctionSpace, cells: np.ndarray) -> None:
        self.function, self._points = fem.Function(space), space.dofmap.list[cells]
        self._values = self.function.x.array.reshape(-1, *space.value_shape)
        self.trial = self.committed

    @property
    def committed(self) -> np.ndarray:
        return np.asarray(self._values[self._points])

    def commit(self) -> None:
        """Accepts the trial values."""
        self._values[self._points] = self.trial

    def reset(self, values: np.ndarray | float = 0.0) -> None:
        """Forgets the past, and starts from those values."""
        self._values[self._points] = values
        self.trial = self.committed
