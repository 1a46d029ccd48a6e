"""An extension's eigenvalue: the least ratio of the stored energy to a quadratic form."""

import numpy as np

from bucklex.analysis.statics import LinearStatics
from bucklex.errors import SolverError
from bucklex.solvers.block import Accuracy
from bucklex.solvers.pencil import Modes

_MODES = 6


class Eigenvalues:
    """K mode = value M mode is a buckling problem with G = -M, so the same solvers serve."""

    def __init__(
        self, statics: LinearStatics, name: str, accuracy: Accuracy | None, start: Modes | None
    ) -> None:
        discretization, self._design = statics.discretization, statics.design
        self._stiffness, self._mass = discretization.stiffness, discretization.masses[name]
        solver = discretization.eigensolver(statics.system(), self._mass.negated(self._design))
        with discretization.clock.phase("eigensolver"):
            self.modes, self.next_start = solver.solve(_MODES, accuracy, start)
        if not self.modes:
            raise SolverError(f"{name} has no positive eigenvalue. Check its form's sign.")

    def sensitivity(self, weights: np.ndarray) -> np.ndarray:
        """The partial one of sum(weights / values): d(1/value) = mode . (dM - dK / value) mode."""
        design, modes = self._design, self.modes
        sensitivity = self._mass.modal_sensitivity(design, modes.vectors, weights)
        sensitivity -= self._stiffness.modal_sensitivity(
            design, modes.vectors, weights / modes.factors
        )
        return sensitivity
