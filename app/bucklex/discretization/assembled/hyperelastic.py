"""The structure under large deflection: its energy, and the residual and tangent from that."""

from dataclasses import dataclass

import numpy as np
import ufl

from bucklex.discretization.assembled.stiffness import AssembledStiffness
from bucklex.discretization.assembly import MatrixAssembler
from bucklex.discretization.density import DensityField
from bucklex.discretization.kernels import Kernel
from bucklex.discretization.physics.base import Physics
from bucklex.discretization.physics.loads import added_energies
from bucklex.errors import InputError
from bucklex.runtime.clock import Clock
from bucklex.runtime.fenicsx import PETSc, fem
from bucklex.runtime.parallel import global_max, global_min, global_sum
from bucklex.solvers.algebra import add_multiple, multiply
from bucklex.solvers.factor import Factor
from bucklex_forms import large_deflection as laws
from bucklex_forms.adjoint import partial, residual_work, tangent

_REFINEMENTS = 2
_ROUNDING = 1e-9  # As a strain.


class Hyperelastic:
    """The `interface.LargeDeflection` of a solid. Its kernels take u and the imperfection."""

    def __init__(self, physics: Physics, at_rest: AssembledStiffness, clock: Clock) -> None:
        model, forms, state = physics.model, physics.coefficients, physics.new_state()
        self.at_rest, self.clock, self.free = at_rest, clock, model.free
        u, imperfection, v = state.u, fem.Function(model.space), fem.Function(model.space)
        solidity = laws.solidity(state.scale)
        gradient = laws.from_imperfect_shape(ufl.grad(u), solidity * ufl.grad(imperfection))
        stored = state.thickness * physics.material.hyperelastic_energy(state, gradient, solidity)
        energy = sum(added_energies(model, state), stored * physics.dx)

        inputs = u, imperfection
        self.energy = forms.integral(energy, *inputs)
        self.force = forms.vector(partial(energy, u), *inputs)
        volume = ufl.det(ufl.Identity(len(u)) + solidity * gradient)
        cell = ufl.TestFunction(model.cell_space)
        self.volumes = forms.vector(volume * cell * physics.dx, *inputs)
        self.energy_sensitivity = forms.sensitivity(energy, *inputs)
        self.sensitivity = forms.sensitivity(residual_work(energy, u, v), v, *inputs)
        if model.terms.law:
            self._require_no_stress_at_rest(physics)
        self._assembler = MatrixAssembler(
            tangent(energy, u),
            at_rest.conditions,
            physics.fixed_diagonal,
            lean=False,
            added=at_rest.links.matrix,
        )
        self.assemble = Kernel(
            forms, lambda: self._assembler.assemble(at_rest.sliding.amendment), inputs
        )
        self.tangent = self._assembler.matrix
        self.factor = Factor(self.tangent, "bucklex_tangent_", pivoting=False)
        self.factorized_for: DensityField | None = None

    def deformable(
        self, design: DensityField, imperfection: np.ndarray | None
    ) -> "DeformableSolid":
        shape = np.zeros(len(self.free)) if imperfection is None else imperfection
        return DeformableSolid(self, design, shape)

    def close(self) -> None:
        self.factor.release()
        self._assembler.close()

    def _require_no_stress_at_rest(self, physics: Physics) -> None:
        model, probe = physics.model, physics.coefficients.probe()
        rest, stretch = np.zeros(len(self.free)), _ROUNDING * model.node_coordinates.ravel()
        rounding = global_max(np.abs(self.at_rest.internal_force(probe, stretch)))
        if not global_max(np.abs(self.force(probe, rest, rest))) <= rounding:
            raise InputError(
                "the extension's law has a stress at F = I, or none that is finite. Add the term "
                "that balances it, such as a multiple of ln(det(F))."
            )


@dataclass(frozen=True, eq=False)
class DeformableSolid:
    """One design, with its imperfection."""

    _forms: Hyperelastic
    _design: DensityField
    _imperfection: np.ndarray

    @property
    def tangent(self) -> PETSc.Mat:
        return self._forms.tangent

    def energy(self, u: np.ndarray) -> float:
        in_penalties = global_sum(u * self._forms.at_rest.penalty_force(u)) / 2
        return self._at(self._forms.energy, u) + in_penalties

    def internal_force(self, u: np.ndarray) -> np.ndarray:
        force = self._at(self._forms.force, u) + self._forms.at_rest.penalty_force(u)
        return np.where(self._forms.free, force, 0)

    def is_inverted(self, u: np.ndarray) -> bool:
        """St Venant-Kirchhoff has stable states in which crushed material is inside out."""
        return global_min(self._at(self._forms.volumes, u)) <= 0

    def energy_sensitivity(self, u: np.ndarray) -> np.ndarray:
        return self._at(self._forms.energy_sensitivity, u)

    def sensitivity(self, v: np.ndarray, u: np.ndarray) -> np.ndarray:
        return self._at(self._forms.sensitivity, v, u)

    def factorize(self, u: np.ndarray, stiffening: float = 0.0) -> int:
        forms = self._forms
        self._assemble(u)
        if stiffening:
            add_multiple(self.tangent, stiffening, forms.at_rest.matrix(self._design))
        forms.factorized_for = self._design
        forms.clock.counts["tangent factorization"] += 1
        with forms.clock.phase("factorization"):
            return forms.factor.update()

    def solve_factorized(self, loads: np.ndarray) -> np.ndarray:
        return self._forms.factor.solve(loads)

    def solve_tangent(self, u: np.ndarray, loads: np.ndarray) -> np.ndarray:
        """The factorization of Newton's last iterate serves, with iterative refinement."""
        if self._forms.factorized_for is self._design:
            self._assemble(u)
        else:
            self.factorize(u)
        x = self.solve_factorized(loads)
        for _ in range(_REFINEMENTS):
            x += self.solve_factorized(loads - multiply(self.tangent, x))
        return x

    def _assemble(self, u: np.ndarray) -> None:
        with self._forms.clock.phase("assembly"):
            self._at(self._forms.assemble, u)

    def _at[T](self, kernel: Kernel[T], *vectors: np.ndarray) -> T:
        return kernel(self._design, *vectors, self._imperfection)
