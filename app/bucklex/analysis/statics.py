"""Linear statics, K u = f, and the adjoint solves that share its factorization."""

import numpy as np

from bucklex.analysis.assembly import MatrixAssembler, VectorAssembler, set_field
from bucklex.analysis.loads import load_vector
from bucklex.analysis.physics import Physics
from bucklex.errors import SolverError
from bucklex.runtime.clock import Clock
from bucklex.runtime.fenicsx import fem
from bucklex.runtime.parallel import all_finite, global_sum
from bucklex.solvers.blocks import inner, multiply
from bucklex.solvers.factor import Factor, SingularMatrix
from bucklex_forms.adjoint import residual_sensitivity, tangent

# A solution whose energy differs from the work of the load by more than this is mostly rounding.
_WORST_ENERGY_ERROR = 1e-2


class Statics:
    def __init__(self, physics: Physics, clock: Clock) -> None:
        self._physics, self._clock = physics, clock
        model, u = physics.model, physics.displacement
        self.conditions = model.dirichlet_conditions()
        self.load = load_vector(physics) * model.free
        self.displacement = np.zeros_like(self.load)
        self.compliance = 0.0

        material = model.case.material
        depth = model.cell_size if model.dimension == 3 else material.thickness or 1.0
        self._stiffness = MatrixAssembler(
            tangent(physics.energy, u), self.conditions, diagonal=material.young * depth
        )
        self.stiffness = self._stiffness.matrix
        self._factor = Factor(self.stiffness, "bucklex_stiffness_", pivoting=False)
        self._adjoint = fem.Function(model.space)
        self._residual_sensitivity = VectorAssembler(
            residual_sensitivity(physics.energy, u, self._adjoint, physics.density)
        )

    def update(self) -> None:
        """Solves for the density that the physics now holds."""
        with self._clock.phase("assembly"):
            self._stiffness.assemble()
        with self._clock.phase("factorization"):
            try:
                negative_pivots = self._factor.update()
            except SingularMatrix:
                raise _mechanism("singular") from None
            if negative_pivots:
                raise _mechanism("singular or indefinite")
        with self._clock.phase("statics"):
            u = self.solve(self.load)
            if not all_finite(u):
                raise SolverError("the displacements are not finite (NaN). Check the case's units.")
            work = global_sum(self.load * u)
            if abs(inner(u, multiply(self.stiffness, u)) - work) > _WORST_ENERGY_ERROR * work:
                raise _mechanism("singular to working precision")
            self.displacement, self.compliance = u, work
            set_field(self._physics.displacement, u)

    def solve(self, loads: np.ndarray) -> np.ndarray:
        return self._factor.solve(loads)

    def residual_sensitivity(self, adjoint: np.ndarray) -> np.ndarray:
        """adjoint . d(K u - f)/d(density), for each cell."""
        set_field(self._adjoint, adjoint)
        return self._residual_sensitivity()

    def close(self) -> None:
        self._factor.release()
        self._stiffness.close()


def _mechanism(state: str) -> SolverError:
    return SolverError(
        f"the stiffness matrix is {state}: some part moves without resistance. Look for parts "
        "joined at one node or edge, add a support, or raise design.void_stiffness."
    )
