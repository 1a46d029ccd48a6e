"""What the loop asks of a method, and what MMA asks of the variables that it moves."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from bucklex.case.tables.stage import Stage
from bucklex.design.continuation import Settings
from bucklex.design.mapping import Design
from bucklex.optimize.goals import Goals
from bucklex.responses.response import Evaluation, Response
from bucklex.runtime.snapshot import Snapshot

STEADY_ITERATIONS = 10


class Method(ABC):
    """Makes a design, and moves to the next one given that design's goals."""

    _stage: Stage
    keeps_best = False  # Whether the result is the best feasible design, not the last such.

    @property
    def cut_ratio(self) -> float:
        """A step that multiplies the compliance by more has cut a load path."""
        return np.inf

    def steering(self, response: Response) -> Response:
        """The response whose gradient the method follows, when a stage names the given one."""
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
        """Whether the stage has converged, by the logarithms of its last feasible objectives."""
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


class Parametrization(ABC):
    """The way from variables between 0 and 1 to a design, and back for its gradients.

    The variables may be of any kind and number. Each rank has some, and no two have the same.
    """

    start: np.ndarray
    weights: np.ndarray  # The fraction of the design that each variable stands for.
    least_move = 0.0  # The trust region shrinks no further until the settings are final.

    @abstractmethod
    def design(self, variables: np.ndarray, settings: Settings) -> Design: ...

    @abstractmethod
    def pull_back(self, gradient: np.ndarray, response: Response) -> np.ndarray:
        """Turns that response's gradient by the last design into one by its variables."""

    def constraints(self) -> list[Evaluation]:
        """What the last design has to meet besides the stage's limits, by its variables."""
        return []

    def handover(self, variables: np.ndarray) -> np.ndarray | None:
        """A value for each cell, if that starts a next stage better than the density does."""
        return None

    @abstractmethod
    def arrays_in(self, snapshot: Snapshot) -> dict[str, np.ndarray]:
        """The part of a snapshot that holds arrays with an entry for each variable."""

    @abstractmethod
    def close(self) -> None: ...
