"""What the loop asks of an optimization method."""

from typing import Protocol

import numpy as np

from bucklex.design.continuation import Settings
from bucklex.optimize.goals import Goals
from bucklex.runtime.snapshot import Snapshot


class Method(Protocol):
    def density(self, settings: Settings) -> np.ndarray:
        """The physical density of the current design."""

    def step(self, goals: Goals, settings: Settings) -> None:
        """Moves to the next design, given the goals of the last `density`."""

    def handover(self) -> np.ndarray:
        """The start for the next stage, which is the design before the last step."""

    def save(self, snapshot: Snapshot) -> None: ...

    def restore(self, snapshot: Snapshot) -> None: ...

    def close(self) -> None: ...
