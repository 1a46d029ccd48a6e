"""The structure under large deflection: its energy, and the residual and tangent from that."""

import numpy as np
import ufl

from bucklex.analysis.assembly import (
    MatrixAssembler,
    VectorAssembler,
    derivative_by,
    integral,
    set_field,
)
from bucklex.analysis.physics import Physics
from bucklex.analysis.stiffness import Stiffness
from bucklex.runtime.clock import Clock
from bucklex.runtime.fenicsx import fem
from bucklex.runtime.parallel import global_min
from bucklex.solvers.algebra import add_multiple
from bucklex.solvers.factor import Factor
from bucklex_forms import large_deflection as forms
from bucklex_forms.adjoint import partial, residual_work, tangent

_LAWS = {"st-venant-kirchhoff": forms.st_venant_kirchhoff, "neo-hookean": forms.neo_hookean}


class Hyperelastic:
    def __init__(self, physics: Physics, at_rest: Stiffness, law: str, clock: Clock) -> None:
        self._physics, self._at_rest, self._clock = physics, at_rest, clock
        space, u = physics.model.space, physics.displacement
        self._imperfection, self._adjoint = fem.Function(space), fem.Function(space)
        share = forms.solidity(physics.scale)
        gradient = forms.from_imperfect_shape(ufl.grad(u), share * ufl.grad(self._imperfection))
        nonlinear = _LAWS[law](share * gradient, physics.moduli)
        stored = forms.blended(nonlinear, gradient, share, physics.moduli)
        modulus = physics.scale * physics.young * physics.thickness
        energy = sum(physics.added_energies, modulus * stored * physics.dx)

        self._energy, self._force = integral(energy), VectorAssembler(partial(energy, u))
        cell, volume = (
            ufl.TestFunction(physics.model.cell_space),
            ufl.det(ufl.Identity(len(u)) + share * gradient),
        )
        self._volumes = VectorAssembler(volume * cell * physics.dx)
        self._energy_slope = derivative_by(energy, physics.density)
        self._slope = derivative_by(residual_work(energy, u, self._adjoint), physics.density)
        self._tangent = MatrixAssembler(
            tangent(energy, u), at_rest.conditions, at_rest.fixed_diagonal, lean=False
        )
        self.tangent = self._tangent.matrix
        self._factor = Factor(self.tangent, "bucklex_tangent_", pivoting=False)
        self.factorizations = 0

    def set_imperfection(self, shape: np.ndarray) -> None:
        set_field(self._imperfection, shape)

    def energy(self, u: np.ndarray) -> float:
        set_field(self._physics.displacement, u)
        return self._energy()

    def internal_force(self, u: np.ndarray) -> np.ndarray:
        set_field(self._physics.displacement, u)
        return self._force() * self._physics.model.free

    def is_inverted(self, u: np.ndarray) -> bool:
        """St Venant-Kirchhoff has stable states in which crushed material is inside out."""
        set_field(self._physics.displacement, u)
        return global_min(self._volumes()) <= 0

    def energy_slope(self, u: np.ndarray) -> np.ndarray:
        set_field(self._physics.displacement, u)
        return self._energy_slope()

    def slope(self, adjoint: np.ndarray, u: np.ndarray) -> np.ndarray:
        """adjoint . d(internal force)/d(density), for each cell."""
        set_field(self._adjoint, adjoint)
        set_field(self._physics.displacement, u)
        return self._slope()

    def assemble(self, u: np.ndarray) -> None:
        set_field(self._physics.displacement, u)
        with self._clock.phase("assembly"):
            self._tangent.assemble()

    def factorize(self, u: np.ndarray, stiffening: float = 0.0) -> int:
        self.assemble(u)
        if stiffening:
            self._at_rest.assemble()
            add_multiple(self.tangent, stiffening, self._at_rest.matrix)
        self.factorizations += 1
        with self._clock.phase("factorization"):
            return self._factor.update()

    def solve_factorized(self, loads: np.ndarray) -> np.ndarray:
        return self._factor.solve(loads)

    def close(self) -> None:
        self._factor.release()
        self._tangent.close()
