"""The structure under large deflection: its energy, and the residual and tangent from that."""

from functools import partial

import numpy as np
import ufl

from bucklex.discretization.assembled.stiffness import AssembledStiffness
from bucklex.discretization.assembly import MatrixAssembler
from bucklex.discretization.density import DensityField
from bucklex.discretization.kernels import Kernel
from bucklex.discretization.physics.base import FormState
from bucklex.discretization.physics.loads import added_energies
from bucklex.errors import InputError
from bucklex.model.model import Model
from bucklex.runtime.fenicsx import fem
from bucklex.runtime.parallel import global_max, global_min, global_sum
from bucklex.solvers.algebra import add_multiple, multiply
from bucklex.solvers.factor import Factor
from bucklex_forms import large_deflection as laws
from bucklex_forms.adjoint import residual_work, tangent

_REFINEMENTS = 2
_ROUNDING = 1e-9  # As a strain.


class Hyperelastic:
    """The `interface.LargeDeflection` of a solid. Its kernels take the imperfection and u."""

    def __init__(self, at_rest: AssembledStiffness) -> None:
        physics = at_rest.physics
        model, forms, state = physics.model, physics.coefficients, FormState(physics)
        self.at_rest, self.clock, self.free = at_rest, at_rest.clock, model.free
        u, imperfection, v = state.u, fem.Function(model.space), fem.Function(model.space)
        solidity = laws.solidity(state.scale)
        gradient = laws.from_imperfect_shape(ufl.grad(u), solidity * ufl.grad(imperfection))
        stored = state.thickness * physics.material.hyperelastic_energy(state, gradient, solidity)
        energy = sum(added_energies(model, state), stored * physics.dx)

        inputs = imperfection, u
        self.energy = forms.integral(energy, *inputs)
        self.force = forms.derivative(energy, u, *inputs)
        volume = ufl.det(ufl.Identity(len(u)) + solidity * gradient)
        cell = ufl.TestFunction(model.cell_space)
        self.volumes = forms.vector(volume * cell * physics.dx, *inputs)
        self.energy_sensitivity = forms.sensitivity(energy, *inputs)
        self.sensitivity = forms.sensitivity(residual_work(energy, u, v), imperfection, v, u)
        if model.terms.law:
            self._require_no_stress_at_rest(model, forms.probe())
        self._assembler = MatrixAssembler(
            tangent(energy, u),
            at_rest.conditions,
            physics.fixed_diagonal,
            lean=False,
            added=at_rest.links.matrix,
        )
        self.assemble = Kernel(
            forms, lambda: self._assembler.assemble(at_rest.sliding.add_to), inputs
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

    def _require_no_stress_at_rest(self, model: Model, probe: DensityField) -> None:
        rest, stretch = np.zeros(len(self.free)), _ROUNDING * model.node_coordinates.ravel()
        rounding = global_max(np.abs(self.at_rest.internal_force(probe, stretch)))
        if not global_max(np.abs(self.force(probe, rest, rest))) <= rounding:
            raise InputError(
                "the extension's law has a stress at F = I, or none that is finite. Add the term "
                "that balances it, such as a multiple of ln(det(F))."
            )


class DeformableSolid:
    """The `interface.Deformable` of one design, with its imperfection."""

    def __init__(self, forms: Hyperelastic, design: DensityField, imperfection: np.ndarray) -> None:
        self._forms, self._design, self._given = forms, design, (design, imperfection)
        self.tangent, self.solve_factorized = forms.tangent, forms.factor.solve
        self.energy_sensitivity = partial(forms.energy_sensitivity, *self._given)
        self.sensitivity = partial(forms.sensitivity, *self._given)

    def energy(self, u: np.ndarray) -> float:
        in_penalties = global_sum(u * self._forms.at_rest.penalty_force(u)) / 2
        return self._forms.energy(*self._given, u) + in_penalties

    def internal_force(self, u: np.ndarray) -> np.ndarray:
        force = self._forms.force(*self._given, u) + self._forms.at_rest.penalty_force(u)
        return np.where(self._forms.free, force, 0)

    def is_inverted(self, u: np.ndarray) -> bool:
        """St Venant-Kirchhoff has stable states in which crushed material is inside out."""
        return global_min(self._forms.volumes(*self._given, u)) <= 0

    def factorize(self, u: np.ndarray, stiffening: float = 0.0) -> int:
        forms = self._forms
        self._assemble(u)
        if stiffening:
            add_multiple(self.tangent, stiffening, forms.at_rest.matrix(self._design))
        forms.factorized_for = self._design
        forms.clock.counts["tangent factorization"] += 1
        with forms.clock.phase("factorization"):
            return forms.factor.update()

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
            self._forms.assemble(*self._given, u)
