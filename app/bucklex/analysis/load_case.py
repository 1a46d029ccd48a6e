"""A solved load case, and what linear and nonlinear statics have in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from bucklex.discretization.density import DensityField
from bucklex.discretization.interface import Discretization, Partials


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """The displacement under these loadings together, and their force."""

    loadings: tuple[str | None, ...]
    displacement: np.ndarray
    force: np.ndarray

    def __post_init__(self) -> None:
        self.displacement.flags.writeable = self.force.flags.writeable = False


@dataclass(frozen=True, eq=False)
class LoadCase(Equilibrium):
    """A solved load case with its preload. Moved supports' reactions count in its compliance."""

    name: str
    compliance: float


class Statics(ABC):
    """One design's equilibria. Its sensitivities are partial: they have yet to pass the fields."""

    def __init__(self, discretization: Discretization, design: DensityField) -> None:
        self.discretization, self.design = discretization, design

    @property
    @abstractmethod
    def load_cases(self) -> tuple[LoadCase, ...]: ...

    @abstractmethod
    def solve_adjoint(self, loads: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def residual_sensitivity(self, adjoint: np.ndarray, state: Equilibrium) -> np.ndarray:
        """The sensitivity of adjoint . (internal force - f)."""

    @abstractmethod
    def compliance_sensitivity(self, case: LoadCase) -> np.ndarray: ...

    def force_sensitivity(self, v: np.ndarray, state: Equilibrium) -> np.ndarray | float:
        """The sensitivity of v . f."""
        loadings = self.discretization.loadings
        return sum((loadings[name].sensitivity(self.design, v) for name in state.loadings), 0.0)

    def sensitivity(self, partials: Partials, state: Equilibrium) -> np.ndarray:
        """The sensitivity of any function: its explicit part, less adjoint . d(residual)."""
        if partials.by_displacement is None:
            return partials.by_design
        adjoint = self.solve_adjoint(partials.by_displacement)
        return np.asarray(partials.by_design - self.residual_sensitivity(adjoint, state))
