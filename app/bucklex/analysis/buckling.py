"""Linear buckling of one load case, and the gradient of any function of its factors."""

from typing import Any

import numpy as np

from bucklex.analysis.physics import Physics
from bucklex.analysis.statics import Equilibrium, Statics
from bucklex.analysis.stress_stiffness import StressStiffness
from bucklex.errors import Collapse
from bucklex.model.model import Model
from bucklex.runtime.clock import Clock
from bucklex.solvers.algebra import set_sum
from bucklex.solvers.eigen import Eigensolver, FactorizingSolver
from bucklex.solvers.factor import SingularMatrix
from bucklex.solvers.linear import DirectSolver, LinearSolver
from bucklex.solvers.multigrid import GeometricMultigrid
from bucklex.solvers.multilevel import Multilevel, PreconditionedBlock
from bucklex.solvers.pencil import Modes, Pencil


class Preloaded:
    """K + G of the preload, which takes K's place in the buckling of every load case."""

    def __init__(self, physics: Physics, statics: Statics, state: Equilibrium) -> None:
        self._statics = statics
        self.geometric = StressStiffness(physics, statics.stiffness, state.loadings)
        statics.stiffness.assemble()
        self.matrix = statics.stiffness.matrix.duplicate()
        self.solver = DirectSolver(self.matrix, "bucklex_preloaded_")

    def update(self) -> None:
        assert self._statics.preloaded
        self.geometric.assemble(self._statics.preloaded.displacement)
        set_sum(self.matrix, self._statics.stiffness.matrix, 1.0, self.geometric.matrix)
        try:
            self.solver.update()
        except SingularMatrix:
            raise Collapse(
                "the preload alone buckles the structure, so there is no load factor. Lower the "
                "preload, or start from a stiffer design."
            ) from None

    def close(self) -> None:
        self.solver.close()
        self.geometric.close()
        self.matrix.destroy()


class Buckling:
    def __init__(
        self,
        physics: Physics,
        statics: Statics,
        index: int,
        preloaded: Preloaded | None,
        clock: Clock,
    ) -> None:
        self._statics, self._index, self._preloaded = statics, index, preloaded
        self._adjoints: list[np.ndarray | None] = [None, None]
        self.geometric = StressStiffness(physics, statics.stiffness, statics.scaled[index].loadings)
        matrix = preloaded.matrix if preloaded else statics.stiffness.matrix
        solver = preloaded.solver if preloaded else statics.solver
        self.eigensolver = eigensolver_for(
            physics.model, matrix, self.geometric.matrix, solver, clock
        )

    def update(self) -> None:
        self.geometric.assemble(self._statics.scaled[self._index].displacement)

    def gradient(self, modes: Modes, weights: np.ndarray) -> np.ndarray:
        """The gradient of sum(weights / factors), by one adjoint solve and one for a preload."""
        gradient, loads = self._partials(modes, weights)
        for number, (state, load) in enumerate(zip(self._states, loads, strict=True)):
            adjoint = self._adjoints[number] = self._statics.solve(load, self._adjoints[number])
            gradient += self._statics.residual_slope(adjoint, state)
        return gradient

    def gradients(self, modes: Modes) -> list[np.ndarray]:
        """The gradient of each 1/factor, with all adjoints in one solve."""
        gradients, loads = zip(*(self._partials(modes, w) for w in np.eye(len(modes))), strict=True)
        adjoints = iter(self._statics.solve(np.concatenate(loads).T).T)
        for gradient in gradients:
            for state in self._states:
                gradient += self._statics.residual_slope(next(adjoints), state)
        return list(gradients)

    def close(self) -> None:
        self.eigensolver.close()
        self.geometric.close()

    @property
    def _states(self) -> list[Equilibrium]:
        return list(filter(None, [self._statics.scaled[self._index], self._statics.preloaded]))

    def _partials(self, modes: Modes, weights: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
        """The gradient at fixed displacements, and for each state the adjoint load of the rest.

        With mu = 1/factor: d(mu) = -mode (dG + mu dK + mu dG of the preload) mode.
        """
        parts = [(self.geometric, weights)]
        if self._preloaded:
            parts.append((self._preloaded.geometric, weights / modes.factors))
        gradient = -self._statics.stiffness.modal_slope(modes.vectors, weights / modes.factors)
        loads = []
        for (geometric, shares), state in zip(parts, self._states, strict=True):
            by_density, load = geometric.slopes(state.displacement, modes.vectors, shares)
            gradient -= by_density
            loads.append(load)
        return gradient, loads


def eigensolver_for(
    model: Model, stiffness: Any, geometric: Any, linear: LinearSolver, clock: Clock
) -> Eigensolver:
    pencil = Pencil(stiffness, geometric, linear.precondition, model.noise, clock)
    kind = model.case.buckling.solver
    if isinstance(linear, DirectSolver):
        return FactorizingSolver(pencil, kind)
    multilevel = Multilevel(pencil, linear) if isinstance(linear, GeometricMultigrid) else None
    if multilevel and kind == "multilevel":
        return multilevel
    return PreconditionedBlock(pencil, multilevel)
