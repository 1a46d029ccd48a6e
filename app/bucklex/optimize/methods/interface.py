"""What the loop asks of an optimization method."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from bucklex.case.tables.stage import Stage
from bucklex.design.continuation import Settings
from bucklex.design.mapping import Design
from bucklex.optimize.goals import Goals
from bucklex.responses.response import Response
from bucklex.runtime.snapshot import Snapshot

STEADY_ITERATIONS = 10


class Method(ABC):
    _stage: Stage
    keeps_best = False  # Whether the result is the best feasible design, not the last such.

    @property
    def cut_ratio(self) -> float:
        """A step that multiplies the compliance by more has cut a load path."""
        return np.inf

    def steering(self, response: Response) -> Response:
        """The one whose gradient the method follows, when a stage names that one."""
        return response

    @abstractmethod
    def design(self, settings: Settings) -> Design: ...

    @abstractmethod
    def step(self, goals: Goals, settings: Settings) -> None:
        """Moves to the next design, given the goals of the last `design`."""

    @property
    @abstractmethod
    def can_retreat(self) -> bool: ...

    @abstractmethod
    def retreat(self, strains: Callable[[], np.ndarray]) -> None:
        """Takes the last step back for a smaller one. `strains` show where its design gave way."""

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
