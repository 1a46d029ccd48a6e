"""The records of a static analysis. Reading them loads no solver."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Reaction:
    """A force on the body, and its moment about the point `at`. In 2D that has one component."""

    force: Sequence[float]
    moment: Sequence[float]
    at: Sequence[float]
