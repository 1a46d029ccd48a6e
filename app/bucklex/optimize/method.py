"""What the loop asks of an optimization method."""

from abc import ABC, abstractmethod

import numpy as np

from bucklex.case.stage import Stage
from bucklex.design.continuation import Settings
from bucklex.design.mapping import Design
from bucklex.optimize.goals import Goals
from bucklex.runtime.snapshot import Snapshot

STEADY_ITERATIONS = 10


class Method(ABC):
    _stage: Stage
    keeps_best = False  # Whether the result is the best feasible design, and not the last.
    cut_ratio = np.inf  # A step that multiplies the compliance by more has cut a load path.

    @abstractmethod
    def design(self, settings: Settings) -> Design: ...

    @abstractmethod
    def step(self, goals: Goals, settings: Settings) -> None:
        """Moves to the next design, given the goals of the last `design`."""

    @abstractmethod
    def retreat(self) -> bool:
        """Takes the last step back, and makes a smaller one. False if it cannot."""

    def is_steady(self, objectives: list[float]) -> bool:
        """From the logarithms of the last feasible objectives."""
        enough = len(objectives) == STEADY_ITERATIONS
        return enough and bool(np.ptp(objectives) < self._stage.tolerance)

    def handover(self) -> np.ndarray | None:
        """A start for another stage of this method that is better than the density."""
        return None

    @abstractmethod
    def save(self, snapshot: Snapshot) -> None: ...

    @abstractmethod
    def restore(self, snapshot: Snapshot) -> None: ...

    @abstractmethod
    def close(self) -> None: ...
