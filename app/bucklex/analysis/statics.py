"""Linear statics of every load case, and the adjoint solves that share its solver."""

from typing import Any, NamedTuple

import numpy as np

from bucklex.analysis.loads import Loading
from bucklex.analysis.physics import Physics
from bucklex.analysis.stiffness import Stiffness
from bucklex.errors import SolverError
from bucklex.model.coarsening import prolongations
from bucklex.model.model import Model
from bucklex.model.rigid import rigid_motions
from bucklex.runtime.clock import Clock
from bucklex.runtime.parallel import all_finite, global_sum, total
from bucklex.solvers.algebra import inner, multiply
from bucklex.solvers.factor import SingularMatrix
from bucklex.solvers.linear import DirectSolver, LinearSolver
from bucklex.solvers.multigrid import AlgebraicMultigrid, GeometricMultigrid

# A solution whose energy differs from the work of the load by more than this is mostly rounding.
_WORST_ENERGY_ERROR = 1e-2
# Of multigrid. Multilevel factors are only good to about 1e-3, so more would be wasted on them.
_TOLERANCE, _MULTILEVEL_TOLERANCE = 1e-7, 1e-4


class Equilibrium(NamedTuple):
    """The displacement under these loadings together, and their force on the free unknowns."""

    loadings: tuple[Loading, ...]
    displacement: np.ndarray
    force: np.ndarray

    def plus(self, other: "Equilibrium | None") -> "Equilibrium":
        if other is None:
            return self
        sums = self.displacement + other.displacement, self.force + other.force
        return Equilibrium(self.loadings + other.loadings, *sums)

    @property
    def moves_supports(self) -> bool:
        return any(loading.moves_supports for loading in self.loadings)

    def force_slope(self, v: np.ndarray) -> np.ndarray | float:
        return sum((loading.slope(v) for loading in self.loadings), 0.0)


class Statics:
    """`scaled` has each load case without the preload, and `cases` each with it."""

    def __init__(self, physics: Physics, clock: Clock) -> None:
        self._model, self._clock = physics.model, clock
        case, rest = physics.model.case, np.zeros(len(physics.model.free))
        self.stiffness = Stiffness(physics)
        self.scaled = [Equilibrium((Loading(physics, n),), rest, rest) for n in case.load_cases]
        self.preloaded = None
        if any(action.preload for action in case.actions):
            self.preloaded = Equilibrium((Loading(physics, None),), rest, rest)
        self.cases = [state.plus(self.preloaded) for state in self.scaled]
        self.compliances = [0.0] * len(self.cases)
        may_cancel = any(each.may_cancel for state in self.cases for each in state.loadings)
        self.solver = _linear_solver(physics.model, self.stiffness.matrix, may_cancel)

    def update(self) -> None:
        """Solves for the density that the physics now holds."""
        with self._clock.phase("assembly"):
            self.stiffness.assemble()
        is_direct = isinstance(self.solver, DirectSolver)
        with self._clock.phase("factorization" if is_direct else "multigrid set-up"):
            try:
                self.solver.update()
            except SingularMatrix:
                raise _mechanism("singular or indefinite") from None
        with self._clock.phase("statics"):
            self.scaled = [self._solved(state) for state in self.scaled]
            self.preloaded = self.preloaded and self._solved(self.preloaded)
            self.cases = [state.plus(self.preloaded) for state in self.scaled]
            self.compliances = [self._compliance(state) for state in self.cases]

    def solve(self, loads: np.ndarray, guess: np.ndarray | None = None) -> np.ndarray:
        return self.solver.solve(loads, guess)

    def residual_slope(self, adjoint: np.ndarray, state: Equilibrium) -> np.ndarray:
        """adjoint . d(K u - f)/d(density), for each cell."""
        return self.stiffness.slope(adjoint, state.displacement) - state.force_slope(adjoint)

    def compliance_gradient(self, state: Equilibrium) -> np.ndarray:
        """Of u . K u, whose adjoint is twice the displacement that the forces alone cause."""
        u = state.displacement
        adjoint = 2 * (self.solve(state.force) if state.moves_supports else u)
        return self.stiffness.slope(u - adjoint, u) + state.force_slope(adjoint)

    def close(self) -> None:
        self.solver.close()
        self.stiffness.close()

    def _solved(self, before: Equilibrium) -> Equilibrium:
        (loading,), free = before.loadings, self._model.free
        force = load = loading.force()
        if loading.moves_supports:
            load = force - self.stiffness.internal_force(loading.prescribed) * free
        u = self.solve(load, before.displacement * free)
        if not all_finite(u):
            raise SolverError("the displacements are not finite (NaN). Check the case's units.")
        work, energy = global_sum(load * u), float(inner(u, multiply(self.stiffness.matrix, u)))
        if abs(energy - work) > _WORST_ENERGY_ERROR * work:
            raise _mechanism("singular to working precision")
        if energy and not isinstance(self.solver, DirectSolver):
            u *= work / energy  # Then the compliance has only the square of the solve's error.
        return Equilibrium(before.loadings, u + loading.prescribed, force)

    def _compliance(self, state: Equilibrium) -> float:
        """The reactions of supports that move count as loads."""
        u = state.displacement
        return global_sum(
            u * (self.stiffness.internal_force(u) if state.moves_supports else state.force)
        )


def _linear_solver(model: Model, matrix: Any, may_cancel: bool) -> LinearSolver:
    if model.case.solver.linear == "direct":
        return DirectSolver(matrix, "bucklex_stiffness_")
    noise = model.noise(1, 0)[:, 0]
    is_multilevel = model.case.buckling.solver == "multilevel" and model.case.buckling.modes
    tolerance = _MULTILEVEL_TOLERANCE if is_multilevel and not may_cancel else _TOLERANCE
    if model.grid:
        return GeometricMultigrid(matrix, noise, tolerance, prolongations(model, model.grid))
    centre = total(model.places.sum(axis=0)) / model.nodes.count
    motions = rigid_motions((model.places - centre) / model.extent.max())
    return AlgebraicMultigrid(
        matrix, noise, tolerance, motions.reshape(len(noise), motions.shape[-1])
    )


def _mechanism(state: str) -> SolverError:
    return SolverError(
        f"the stiffness matrix is {state}: some part moves without resistance. Look for parts "
        "joined at one node or edge, add a support, or raise design.void_stiffness."
    )
