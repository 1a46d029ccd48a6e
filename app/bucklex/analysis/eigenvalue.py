"""An extension's eigenvalue: the least ratio of the stored energy to a quadratic form."""

import ufl

from bucklex.analysis.aggregate import Aggregate
from bucklex.analysis.assembly import MatrixAssembler, derivative_by
from bucklex.analysis.buckling import eigensolver_for
from bucklex.analysis.physics import Physics
from bucklex.analysis.response import Effort, Response
from bucklex.analysis.statics import Statics
from bucklex.errors import InputError, SolverError
from bucklex.runtime.clock import Clock
from bucklex.solvers.block import Accuracy
from bucklex.solvers.pencil import Modes
from bucklex_forms.adjoint import depends_on, modal_sum, tangent

_MODES = 6


class Eigenvalue:
    """K mode = value M mode is a buckling problem with G = -M, so the same solvers serve."""

    def __init__(
        self, name: str, form: ufl.Form, physics: Physics, statics: Statics, clock: Clock
    ) -> None:
        self._name, self._stiffness, self._clock = name, statics.stiffness, clock
        stiffness, mass = statics.stiffness, tangent(form, physics.displacement)
        if mass.empty() or depends_on(mass, physics.displacement):
            raise InputError(f"the extension's {name} must be quadratic in u.")
        stiffness.assemble()
        self._negative = MatrixAssembler(
            -mass, stiffness.conditions, 0.0, lean=stiffness.is_lean, pattern=stiffness.matrix
        )
        self._mass_slope = derivative_by(modal_sum(mass, stiffness.modal.fields), physics.density)
        matrices = stiffness.matrix, self._negative.matrix
        self.eigensolver = eigensolver_for(physics.model, *matrices, statics.solver, clock)
        self.modes: Modes | None = None  # Of the current design, once asked for.

    def figure(self) -> float:
        return float((self.modes or self._solve(None)).factors[0])

    def response(self, aggregate: Aggregate, effort: Effort) -> Response:
        """A smooth bound from below on the lowest value."""
        modes = self._solve(Accuracy(aggregate.importance, *effort))
        inverse, weights = aggregate(1 / modes.factors)
        slope = self._stiffness.modal(self._mass_slope, modes.vectors, weights)
        slope -= self._stiffness.modal_slope(modes.vectors, weights / modes.factors)
        return Response(1 / inverse, -slope / inverse**2)

    def close(self) -> None:
        self.eigensolver.close()
        self._negative.close()

    def _solve(self, accuracy: Accuracy | None) -> Modes:
        solver = self.eigensolver
        self._negative.assemble()
        with self._clock.phase("eigensolver"):
            self.modes = solver.approximate(_MODES, accuracy) if accuracy else solver.tight(_MODES)
        if not self.modes:
            raise SolverError(f"{self._name} has no positive eigenvalue. Check its form's sign.")
        return self.modes
