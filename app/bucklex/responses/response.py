"""What every response gives."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from bucklex.analysis.buckling.aggregate import Aggregate
from bucklex.analysis.solution import NotComputed, Solution, computed

# Extremes that are this close count as one repeated value.
_TIE = 1e-6


class Evaluation(NamedTuple):
    value: float
    gradient: np.ndarray  # With respect to the density of each owned cell.


class Aggregation(NamedTuple):
    """How the least or the largest of many values is made smooth."""

    ks: Aggregate
    stress_norm: float
    mode_gap: float | None = None  # If given, each mode has a constraint: the bound formulation.


class Response(ABC):
    """A number that a solution gives. `value` and `gradient` are all that a new one needs."""

    needs_modes = False  # Then the load factors are computed for every design.
    needs_density = False  # That of the material.
    is_an_estimate = False  # Only the part's check has the true value.
    is_geometric = False  # It depends on the density as made, and not on the analysis.

    @abstractmethod
    def value(self, solution: Solution) -> float | NotComputed:
        """The true value, by which a limit is judged."""

    @abstractmethod
    def gradient(self, solution: Solution) -> np.ndarray:
        """The gradient of the value. Where extremes tie, it is the mean of theirs."""

    def __call__(self, solution: Solution, aggregation: Aggregation) -> Evaluation:
        """A smooth function of the density that stands for the value."""
        return Evaluation(computed(self.value(solution)), self.gradient(solution))

    def objective(self, solution: Solution, aggregation: Aggregation) -> Evaluation:
        """What an optimizer lowers, or with `maximize` raises."""
        return self(solution, aggregation)

    def constraints(
        self, solution: Solution, aggregation: Aggregation, limit: float, is_upper: bool
    ) -> list[Evaluation]:
        """The constraints for a limit, which have no units and are met when they are at most 0."""
        return [excess(self.objective(solution, aggregation), limit, is_upper)]


def excess(evaluation: Evaluation, limit: float, is_upper: bool) -> Evaluation:
    """The fraction by which the limit is missed."""
    scale = abs(limit) if is_upper else -abs(limit)
    return Evaluation((evaluation.value - limit) / scale, evaluation.gradient / scale)


def zero(solution: Solution) -> Evaluation:
    return Evaluation(0.0, np.zeros(solution.design_model.design_size))


def ties_with(values: np.ndarray, extreme: float) -> np.ndarray:
    return np.asarray(np.abs(values - extreme) <= _TIE * abs(extreme))
