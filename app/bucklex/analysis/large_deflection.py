"""Nonlinear statics of one load case, and the adjoints of its end state."""

import numpy as np

from bucklex.analysis.hyperelastic import Hyperelastic
from bucklex.analysis.physics import Physics
from bucklex.analysis.statics import Equilibrium, Statics
from bucklex.case.tables import Nonlinear
from bucklex.errors import Collapse
from bucklex.runtime.clock import Clock
from bucklex.runtime.parallel import global_sum
from bucklex.runtime.snapshot import Snapshot
from bucklex.solvers.algebra import multiply
from bucklex.solvers.newton import Newton

# The smallest load step, as a share of the load reached so far or, before any, of the whole.
_FINEST_STEP, _FINEST_HASTY_STEP, _FINEST_FIRST_STEP = 2e-3, 0.1, 1e-7
_REFINEMENTS = 2


class LargeDeflection:
    def __init__(self, physics: Physics, linear: Statics, table: Nonlinear, clock: Clock) -> None:
        self._steps, self._clock = table.steps, clock
        self.structure = Hyperelastic(physics, linear.stiffness, table.law, clock)
        self.newton = Newton(self.structure)
        self.cases: list[Equilibrium] = linear.cases[:1]
        self.compliances = [0.0]
        self._last: np.ndarray | None = None

    def update(self, most_compliance: float) -> None:
        """Starts from the last design's state, if there is one. Raises Collapse.

        With a finite `most_compliance`, the caller has another design to try, so it is brief.
        """
        loadings = self.cases[0].loadings
        force = np.sum([loading.force() for loading in loadings], axis=0)
        with self._clock.phase("statics"):
            u = (
                None
                if self._last is None
                else self._solved(self._last, force, True, most_compliance)
            )
            if u is None and self._last is not None and np.isfinite(most_compliance):
                self.cases = [Equilibrium(loadings, self.newton.last_iterate, force)]
                raise Collapse("the design has no equilibrium near the last one's.")
            u = self.load_from_rest(force, patient=self._last is None) if u is None else u
        self.cases, self.compliances = [Equilibrium(loadings, u, force)], [global_sum(force * u)]
        if self.compliances[0] <= most_compliance:
            self._last = u

    def load_from_rest(self, force: np.ndarray, patient: bool = True) -> np.ndarray:
        """In an optimization, another design is cheaper than the exact level at which one fails."""
        finest = _FINEST_STEP if patient else _FINEST_HASTY_STEP
        u, level, step = np.zeros_like(force), 0.0, 1 / self._steps
        while level < 1:
            target = 1.0 if level + step > 1 - 1e-9 else level + step
            if (found := self._solved(u, target * force, settle=False)) is not None:
                u, level, step = found, target, min(1.5 * step, 1 / self._steps)
            elif (step := (target - level) / 2) < max(finest * level, _FINEST_FIRST_STEP):
                raise Collapse(
                    f"the structure cannot carry its load: the load level reached is {level:.4g}, "
                    "and there is no stable equilibrium just above it. Lower the load or allow "
                    "more material. If a perfect shape buckles here, nonlinear.imperfection lets "
                    "it bend instead."
                )
        return u

    def solve(self, loads: np.ndarray) -> np.ndarray:
        """The factorization is of Newton's last iterate, so the solution is refined."""
        structure = self.structure
        structure.assemble(self.cases[0].displacement)
        x = structure.solve_factorized(loads)
        for _ in range(_REFINEMENTS):
            x += structure.solve_factorized(loads - multiply(structure.tangent, x))
        return x

    def residual_slope(self, adjoint: np.ndarray, state: Equilibrium) -> np.ndarray:
        return self.structure.slope(adjoint, state.displacement) - state.force_slope(adjoint)

    def compliance_gradient(self, state: Equilibrium) -> np.ndarray:
        """Of the end compliance, f . u."""
        through_u = self.residual_slope(self.solve(state.force), state)
        return state.force_slope(state.displacement) - through_u

    def complementary_gradient(self) -> np.ndarray:
        """Of twice the complementary work, which is the compliance if the deflection is small."""
        (state,) = self.cases
        return 2 * (
            state.force_slope(state.displacement) - self.structure.energy_slope(state.displacement)
        )

    def save(self, snapshot: Snapshot) -> None:
        """A load may have several equilibria, so the run has to know which one it is on."""
        if self._last is not None:
            snapshot.vector_blocks["displacement"] = self._last[:, None]

    def restore(self, snapshot: Snapshot) -> None:
        if (saved := snapshot.vector_blocks.get("displacement")) is not None:
            self._last = saved[:, 0]

    def close(self) -> None:
        self.newton.close()
        self.structure.close()

    def _solved(
        self, start: np.ndarray, force: np.ndarray, settle: bool, most_work: float = np.inf
    ) -> np.ndarray | None:
        u = self.newton.solve(start, force, settle, most_work)
        return None if u is None or self.structure.is_inverted(u) else u
