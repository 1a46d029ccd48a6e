"""Linear buckling of the static state, and the gradient of any function of its factors."""

from collections.abc import Callable

import numpy as np
import ufl

from bucklex.analysis.assembly import MatrixAssembler, VectorAssembler, set_field
from bucklex.analysis.physics import Physics
from bucklex.analysis.statics import Statics
from bucklex.runtime.clock import Clock
from bucklex.runtime.fenicsx import fem
from bucklex.solvers.eigen import Eigensolver, FactorizingSolver
from bucklex.solvers.linear import DirectSolver, LinearSolver
from bucklex.solvers.multigrid import GeometricMultigrid
from bucklex.solvers.multilevel import Multilevel, PreconditionedBlock
from bucklex.solvers.pencil import Modes, Pencil
from bucklex_forms.adjoint import modal_sum, partial, tangent
from bucklex_forms.buckling import stress_stiffness
from bucklex_forms.elasticity import symmetric_tensor

# One kernel takes this many modes, so that any number of them needs no new compile.
_MODES_PER_PASS = 4
_NEGLIGIBLE_WEIGHT = 1e-5


class Buckling:
    """The prestress is stored as a field, so G and its derivatives share one value of it."""

    def __init__(self, physics: Physics, statics: Statics, clock: Clock) -> None:
        self._model, self._statics, self._clock = physics.model, statics, clock
        space, stress_space = physics.model.space, physics.stress_space
        self._adjoint: np.ndarray | None = None
        self._stress = fem.Function(stress_space)
        self._stress_weight = fem.Function(stress_space)
        self._modes = [fem.Function(space) for _ in range(_MODES_PER_PASS)]

        trial, test = ufl.TrialFunction(space), ufl.TestFunction(space)
        geometric = stress_stiffness(symmetric_tensor(self._stress), trial, test) * physics.dx
        self._geometric = MatrixAssembler(
            geometric, statics.conditions, diagonal=0.0, lean=statics.is_lean
        )

        def work_of(stress: ufl.core.expr.Expr) -> ufl.Form:
            return ufl.inner(stress, symmetric_tensor(self._stress_weight)) * physics.stress_dx

        # The stress space's mass matrix is diagonal, so projecting on it is a division.
        self._stress.x.array[:] = 1
        mass = partial(work_of(symmetric_tensor(self._stress)), self._stress_weight)
        self._stress_mass = VectorAssembler(mass)()
        work = work_of(physics.prestress)
        self._stress_moments = VectorAssembler(partial(work, self._stress_weight))
        self._adjoint_load = VectorAssembler(partial(work, physics.displacement))
        self._work_by_density = VectorAssembler(partial(work, physics.density))

        stiffness = tangent(physics.energy, physics.displacement)
        self._softening_by_stress = VectorAssembler(
            partial(modal_sum(geometric, self._modes), self._stress)
        )
        self._energy_by_density = VectorAssembler(
            partial(modal_sum(stiffness, self._modes), physics.density)
        )
        cell = ufl.TestFunction(physics.model.cell_space)
        self._cell_energy = VectorAssembler(
            2 * physics.energy_density(self._modes[0]) * cell * physics.dx
        )

        pencil = Pencil(
            statics.stiffness,
            self._geometric.matrix,
            statics.solver.precondition,
            self._model.noise,
            clock,
        )
        self.eigensolver = _eigensolver(pencil, statics.solver, self._model.case.buckling.solver)

    def update(self) -> None:
        """Assembles G for the static state."""
        with self._clock.phase("assembly"):
            set_field(self._stress, self._stress_moments() / self._stress_mass)
            self._geometric.assemble()

    def gradient(self, modes: Modes, weights: np.ndarray) -> np.ndarray:
        """The gradient of sum(weights / factors), by one adjoint solve. No weight is negative."""
        explicit, adjoint_load = self._partials(modes, weights)
        self._adjoint = self._statics.solve(adjoint_load, self._adjoint)
        return explicit + self._statics.residual_sensitivity(self._adjoint)

    def gradients(self, modes: Modes) -> list[np.ndarray]:
        """The gradient of each 1/factor, with all adjoints in one solve."""
        explicit, loads = zip(*(self._partials(modes, w) for w in np.eye(len(modes))), strict=True)
        adjoints = self._statics.solve(np.array(loads).T).T
        implicit = map(self._statics.residual_sensitivity, adjoints)
        return [first + second for first, second in zip(explicit, implicit, strict=True)]

    def energy_shares(self, mode: np.ndarray) -> np.ndarray:
        """Each cell's share of the strain energy of a K-normalized mode."""
        set_field(self._modes[0], mode)
        condensation = self._statics.condensation
        return self._cell_energy() - (condensation.loss(self._modes[0]) if condensation else 0)

    def close(self) -> None:
        self.eigensolver.close()
        self._geometric.close()

    def _partials(self, modes: Modes, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gradient at fixed displacement, and the adjoint load that accounts for the rest.

        With mu = 1/factor: d(mu) = -mode (dG + mu dK) mode, and G follows the displacement.
        """
        matter = np.flatnonzero(weights > _NEGLIGIBLE_WEIGHT * weights.max())
        by_stress = self._summed(self._softening_by_stress, modes, weights, matter)
        by_stiffness = self._summed(self._stiffness_slope, modes, weights / modes.factors, matter)
        set_field(self._stress_weight, by_stress / self._stress_mass)
        return -self._work_by_density() - by_stiffness, self._adjoint_load() * self._model.free

    def _stiffness_slope(self) -> np.ndarray:
        slope = self._energy_by_density()
        if condensation := self._statics.condensation:
            slope -= condensation.loss_sensitivity([(mode, mode) for mode in self._modes])
        return slope

    def _summed(
        self,
        quadratic: Callable[[], np.ndarray],
        modes: Modes,
        weights: np.ndarray,
        columns: np.ndarray,
    ) -> np.ndarray:
        """The weighted sum, over those modes, of a form that is quadratic in the mode."""
        result: np.ndarray = np.zeros(())
        for first in range(0, len(columns), _MODES_PER_PASS):
            batch = columns[first : first + _MODES_PER_PASS]
            for function, column in zip(self._modes, batch, strict=False):
                set_field(function, np.sqrt(weights[column]) * modes.vectors[:, column])
            for function in self._modes[len(batch) :]:
                function.x.array[:] = 0
            result = result + quadratic()
        return result


def _eigensolver(pencil: Pencil, linear: LinearSolver, kind: str) -> Eigensolver:
    if isinstance(linear, DirectSolver):
        return FactorizingSolver(pencil, kind)
    multilevel = Multilevel(pencil, linear) if isinstance(linear, GeometricMultigrid) else None
    return (
        multilevel
        if multilevel and kind == "multilevel"
        else PreconditionedBlock(pencil, multilevel)
    )
