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
from bucklex.solvers.cycle import conjugate_gradients
from bucklex.solvers.newton import Newton

# The smallest load step, as a share of the load reached so far or, before any, of the whole.
_FINEST_STEP, _FINEST_FIRST_STEP = 2e-3, 1e-7
_ADJOINT_TOLERANCE, _ADJOINT_STEPS = 1e-8, 50


class LargeDeflection:
    def __init__(self, physics: Physics, linear: Statics, table: Nonlinear, clock: Clock) -> None:
        self._steps, self._clock = table.steps, clock
        self.structure = Hyperelastic(physics, linear.stiffness, table.law, clock)
        self.newton = Newton(self.structure)
        self.cases: list[Equilibrium] = linear.cases[:1]
        self.compliances = [0.0]
        self._last: np.ndarray | None = None
        self._before: np.ndarray | None = None

    def update(self) -> None:
        """Starts from the last design's state, if there is one. Raises Collapse."""
        loadings = self.cases[0].loadings
        force = np.sum([loading.force() for loading in loadings], axis=0)
        with self._clock.phase("statics"):
            u = None if self._last is None else self._solved(self._last, force, settle=True)
            u = self.load_from_rest(force) if u is None else u
            self.structure.assemble(u)
        self._before, self._last = self._last, u
        self.cases = [Equilibrium(loadings, u, force)]
        self.compliances = [global_sum(force * u)]

    def load_from_rest(self, force: np.ndarray) -> np.ndarray:
        u, level, step = np.zeros_like(force), 0.0, 1 / self._steps
        while level < 1:
            target = 1.0 if level + step > 1 - 1e-9 else level + step
            if (found := self._solved(u, target * force, settle=False)) is not None:
                u, level, step = found, target, min(1.5 * step, 1 / self._steps)
            elif (step := (target - level) / 2) < max(_FINEST_STEP * level, _FINEST_FIRST_STEP):
                raise Collapse(
                    f"the structure cannot carry its load: the load level reached is {level:.4g}, "
                    "and there is no stable equilibrium just above it. Lower the load or allow "
                    "more material. If a perfect shape buckles here, nonlinear.imperfection lets "
                    "it bend instead."
                )
        return u

    def solve(self, loads: np.ndarray) -> np.ndarray:
        """The factorization is of an earlier iterate, so it only preconditions."""
        tangent, solve = self.structure.tangent, self.structure.solve_factorized
        block = loads[:, None].copy()
        x, converged = conjugate_gradients(tangent, solve, block, _ADJOINT_TOLERANCE, _ADJOINT_STEPS, relative=True)
        if converged:
            return x[:, 0]
        self.structure.factorize(self.cases[0].displacement)
        return solve(loads)

    def take_back(self) -> None:
        """The next design starts from the state before the last one."""
        self._last = self._before

    def residual_slope(self, adjoint: np.ndarray, state: Equilibrium) -> np.ndarray:
        return self.structure.slope(adjoint, state.displacement) - state.force_slope(adjoint)

    def compliance_gradient(self, state: Equilibrium) -> np.ndarray:
        """Of the end compliance, f . u."""
        through_u = self.residual_slope(self.solve(state.force), state)
        return state.force_slope(state.displacement) - through_u

    def complementary_gradient(self) -> np.ndarray:
        """Of twice the complementary work, which is the compliance if the deflection is small."""
        (state,) = self.cases
        return 2 * (state.force_slope(state.displacement) - self.structure.energy_slope(state.displacement))

    def save(self, snapshot: Snapshot) -> None:
        """A load may have several equilibria, so the one that the run is on is part of its state."""
        if self._last is not None:
            snapshot.vector_blocks["displacement"] = self._last[:, None]

    def restore(self, snapshot: Snapshot) -> None:
        if (saved := snapshot.vector_blocks.get("displacement")) is not None:
            self._last = saved[:, 0]

    def close(self) -> None:
        self.newton.close()
        self.structure.close()

    def _solved(self, start: np.ndarray, force: np.ndarray, settle: bool) -> np.ndarray | None:
        u = self.newton.solve(start, force, settle)
        return None if u is None or self.structure.is_inverted(u) else u
