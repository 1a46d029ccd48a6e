"""An eigenvalue: the least ratio of the stored energy to the kinetic, or to an extension's form."""

from collections.abc import Mapping

import numpy as np

from bucklex.analysis.buckling.families import Families
from bucklex.analysis.statics import LinearStatics, system_of
from bucklex.analysis.warm_start import modes_key
from bucklex.errors import SolverError
from bucklex.solvers.eigen.block import Accuracy
from bucklex.solvers.pencil import Modes

_MODES = 6


class Eigenvalues:
    """K mode = value M mode is a buckling problem with G = -M, so the same solvers serve."""

    def __init__(
        self,
        statics: LinearStatics,
        name: str,
        accuracy: Accuracy | None,
        starts: Mapping[str, Modes],
    ) -> None:
        discretization, design = statics.discretization, statics.design
        self._design, self._stiffness = design, discretization.stiffness
        self._mass = discretization.mass(name)
        self._families = Families(
            discretization,
            design,
            lambda family: (system_of(family, design), family.mass(name).negated(design)),
            (_MODES, accuracy),
            starts,
            modes_key(name),
        )
        self.modes, self.next_starts = self._families.modes, self._families.next_starts
        if not self.modes:
            raise SolverError(f"{name} has no positive eigenvalue. Check its form's sign.")

    def sensitivity(self, weights: np.ndarray) -> np.ndarray:
        """The partial sensitivity of sum(weights / values), by mode . (dM - dK / value) mode."""
        design, modes = self._design, self.modes
        sensitivity = self._mass.modal_sensitivity(design, modes.vectors, weights)
        sensitivity -= self._stiffness.modal_sensitivity(
            design, modes.vectors, weights / modes.factors
        )
        sensitivity += self._families.frame_sensitivity(weights)
        return sensitivity
