"""What a solution is to compute of its eigenproblems."""

from dataclasses import dataclass

from bucklex.solvers.eigen.block import Accuracy


@dataclass(frozen=True)
class ModeRequest:
    """How many load factors are wanted. Without an accuracy, the solvers do their best."""

    count: int
    accuracy: Accuracy | None = None
    eigenvalue_accuracy: Accuracy | None = None  # For those of the extensions.
