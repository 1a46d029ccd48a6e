"""The structure under large deflection: its energy, and the residual and tangent from that."""

from dataclasses import dataclass

import numpy as np
import ufl
from ufl.core.expr import Expr

from bucklex.case.tables.settings import Nonlinear
from bucklex.discretization.assembly import MatrixAssembler
from bucklex.discretization.density import DensityField
from bucklex.discretization.kernels import Kernel
from bucklex.discretization.solid.physics import Physics
from bucklex.discretization.solid.state import FormState
from bucklex.discretization.solid.stiffness import SolidStiffness
from bucklex.errors import InputError
from bucklex.extension import Law
from bucklex.model.model import Model
from bucklex.runtime.clock import Clock
from bucklex.runtime.fenicsx import PETSc, fem
from bucklex.runtime.parallel import global_max, global_min, global_sum
from bucklex.solvers.algebra import add_multiple, multiply
from bucklex.solvers.factor import Factor
from bucklex_forms import large_deflection as laws
from bucklex_forms.adjoint import partial, residual_work, tangent

_LAWS = {"st-venant-kirchhoff": laws.st_venant_kirchhoff, "neo-hookean": laws.neo_hookean}
_REFINEMENTS = 2
_ROUNDING = 1e-9  # As a strain.


class Hyperelastic:
    """The kernels, of the displacement and the imperfection, and the tangent's workspace."""

    def __init__(self, physics: Physics, at_rest: SolidStiffness, clock: Clock) -> None:
        model, forms, state = physics.model, physics.coefficients, physics.new_state()
        self.at_rest, self.clock, self.free = at_rest, clock, model.free
        u, imperfection, v = state.u, fem.Function(model.space), fem.Function(model.space)
        share = laws.solidity(state.scale)
        gradient = laws.from_imperfect_shape(ufl.grad(u), share * ufl.grad(imperfection))
        stored = _stored_energy(model, state, gradient, share)
        energy = sum(physics.added_energies(state), stored * physics.dx)

        inputs = u, imperfection
        self.energy = forms.integral(energy, *inputs)
        self.force = forms.vector(partial(energy, u), *inputs)
        volume = ufl.det(ufl.Identity(len(u)) + share * gradient)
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
        self.factorizations = 0
        self.factorized_for: DensityField | None = None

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
        return (
            self._at(self._forms.energy, u)
            + global_sum(u * self._forms.at_rest.penalty_force(u)) / 2
        )

    def internal_force(self, u: np.ndarray) -> np.ndarray:
        return np.where(
            self._forms.free,
            self._at(self._forms.force, u) + self._forms.at_rest.penalty_force(u),
            0,
        )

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
        forms.factorizations, forms.factorized_for = forms.factorizations + 1, self._design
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


def _stored_energy(model: Model, state: FormState, gradient: Expr, share: Expr) -> Expr:
    """In 2D, times the thickness."""
    if law := model.terms.law:
        return state.scale * state.thickness * _blended_law(law, state.of_solid(), gradient, share)
    built_in = _LAWS[(model.case.nonlinear or Nonlinear()).law]
    unit = laws.blended(built_in(share * gradient, state.moduli), gradient, share, state.moduli)
    return state.scale * state.young * state.thickness * unit


def _blended_law(law: Law, solid: FormState, gradient: Expr, share: Expr) -> Expr:
    """As `bucklex_forms.blended`, with the law's own small-strain limit."""
    identity, zero, strain = ufl.Identity(len(solid.u)), solid.constant(0), ufl.sym(gradient)
    # The energy at rest is taken off, or it would count in the sensitivity of the stored energy.
    nonlinear = law(solid, identity + share * gradient) - law(solid, (1 + zero) * identity)
    stress = laws.linearized_stress(lambda deformation: law(solid, deformation), strain, zero)
    return nonlinear + (1 - share**2) * ufl.inner(stress, strain) / 2
