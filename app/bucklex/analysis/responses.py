"""The responses of a density, and the figures by which its limits are judged."""

from functools import cached_property

import numpy as np

from bucklex.analysis.aggregate import Aggregate
from bucklex.analysis.eigenvalue import Eigenvalue
from bucklex.analysis.functionals import Functional, Solved
from bucklex.analysis.large_deflection import LargeDeflection
from bucklex.analysis.physics import Penalties, Physics
from bucklex.analysis.response import Effort, Response
from bucklex.analysis.stability import Stability
from bucklex.analysis.statics import Statics
from bucklex.analysis.stress import Stress
from bucklex.errors import Collapse, SolverError
from bucklex.model.model import Model
from bucklex.runtime.clock import Clock
from bucklex.runtime.parallel import all_finite, global_max, global_sum
from bucklex.runtime.snapshot import Snapshot
from bucklex.solvers.eigen import restore_modes, save_modes
from bucklex.solvers.pencil import Modes


class Analysis:
    """Everything here is of the density last given to `update`."""

    def __init__(self, model: Model, clock: Clock) -> None:
        self.model, self.clock = model, clock
        physics = self.physics = Physics(model)
        self.statics = Statics(physics, clock)
        self.stability = Stability(physics, self.statics, clock)
        table = model.case.nonlinear
        self.large = LargeDeflection(physics, self.statics, table, clock) if table else None
        self.solved: Solved = self.large or self.statics
        self.functionals = {
            name: Functional(physics, term(physics.state()))
            for name, term in physics.terms.of("response").items()
        }
        self.eigenvalues = {
            name: Eigenvalue(name, term(physics.state()), physics, self.statics, clock)
            for name, term in physics.terms.of("eigenvalue").items()
        }
        self.density = self.blueprint = np.zeros(0)
        self._linear_is_current = False

    @cached_property
    def stress(self) -> Stress:
        return Stress(self.physics, self.statics)

    @property
    def tangent_factorizations(self) -> int:
        return self.large.structure.factorizations if self.large else 0

    def update(self, density: np.ndarray, penalties: Penalties) -> None:
        self.set_design(density, penalties)
        self.solve()

    def solve(self, most_compliance: float = np.inf) -> None:
        """Raises Collapse if the load is not carried, or the compliance is above that."""
        if self.large:
            self.large.update(most_compliance)
        else:
            self.update_linear()
        if sum(self.solved.compliances) > most_compliance:
            raise Collapse("the design has lost a load path.")

    def squared_strains(self) -> np.ndarray:
        """A measure of each cell's strain, void or not, also in a solve that has collapsed."""
        energies = [self.statics.stiffness.cell_energies(c.displacement) for c in self.solved.cases]
        scale = np.maximum(self.density, self.model.case.design.void_stiffness)
        return np.sum(energies, axis=0) / (scale * self.model.volumes)

    def set_design(
        self, density: np.ndarray, penalties: Penalties, blueprint: np.ndarray | None = None
    ) -> None:
        """`blueprint` is the design that would be made, if `density` is an eroded one."""
        if not all_finite(density):
            raise SolverError("the design has a density that is not finite (NaN).")
        self.density, self.blueprint = density, density if blueprint is None else blueprint
        self.physics.set_design(density, penalties)
        self.stability.forget_design()
        self._linear_is_current = False
        for eigenvalue in self.eigenvalues.values():
            eigenvalue.modes = None

    def update_linear(self) -> None:
        """Under large deflection, only eigenproblems need this."""
        if not self._linear_is_current:
            self.statics.update()
            self._linear_is_current = True

    def volume(self) -> Response:
        return Response(global_sum(self.model.shares * self.blueprint), self.model.shares)

    def greyness(self) -> float:
        return self.model.greyness(self.blueprint)

    def compliance(self) -> Response:
        with self.clock.phase("sensitivities"):
            gradients = list(map(self.solved.compliance_gradient, self.solved.cases))
        return Response(sum(self.solved.compliances), np.sum(gradients, axis=0))

    def response(
        self, name: str, aggregate: Aggregate, stress_norm: float, effort: Effort
    ) -> Response:
        """A smooth function of the density. For buckling, it stands for 1 / the lowest factor."""
        match name:
            case "volume":
                return self.volume()
            case "compliance":
                return self.compliance()
            case "buckling":
                return self.stability.aggregated(aggregate, effort)
        with self.clock.phase("sensitivities"):
            if name == "stress":
                return self.stress.norm(stress_norm)
            if name in self.functionals:
                return self.functionals[name].response(self.solved)
            self.update_linear()
            return self.eigenvalues[name].response(aggregate, effort)

    def solid_cells(self) -> np.ndarray:
        return self.density >= 0.5 * global_max(self.density)

    def tight_modes(self) -> Modes:
        if self.stability.count:
            self.update_linear()
        return self.stability.tight()

    def figure(self, name: str) -> float | None:
        """A response's true value, not its aggregate. For buckling, the lowest factor if any."""
        match name:
            case "volume":
                return self.volume().value
            case "compliance":
                return sum(self.solved.compliances)
            case "buckling":
                modes = self.stability.modes
                return float(modes.factors[0]) if modes else None
            case "stress":
                return global_max(self.stress.von_mises())
        if name in self.functionals:
            return self.functionals[name].figure(self.solved)
        self.update_linear()
        return self.eigenvalues[name].figure()

    def save(self, snapshot: Snapshot) -> None:
        self.stability.save(snapshot)
        for name, eigenvalue in self.eigenvalues.items():
            save_modes(eigenvalue.eigensolver, snapshot, f"_{name}")
        if self.large:
            self.large.save(snapshot)

    def restore(self, snapshot: Snapshot) -> None:
        self.stability.restore(snapshot)
        for name, eigenvalue in self.eigenvalues.items():
            restore_modes(eigenvalue.eigensolver, snapshot, f"_{name}")
        if self.large:
            self.large.restore(snapshot)

    def close(self) -> None:
        """PETSc's memory is freed by all ranks together, so it cannot be left to Python."""
        for part in (self.large, *self.eigenvalues.values(), self.stability, self.statics):
            if part:
                part.close()
