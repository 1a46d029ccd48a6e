"""The stiffness matrix K, its solver, and the derivatives of products with it."""

from collections.abc import Callable

import numpy as np
import ufl
from ufl.algorithms.analysis import has_type

from bucklex.discretization.assembled.constraints import Links, SlidingSupports
from bucklex.discretization.assembly import MatrixAssembler, Workspace
from bucklex.discretization.density import DensityField
from bucklex.discretization.modal import QuadraticEnergy, weighted_modes
from bucklex.discretization.physics.base import FormState, Physics
from bucklex.discretization.physics.incompatible import Condensation
from bucklex.discretization.physics.loads import added_energies
from bucklex.discretization.solver_choice import is_lean
from bucklex.errors import InputError
from bucklex.runtime.clock import Clock
from bucklex.runtime.doubts import doubt_if
from bucklex.runtime.fenicsx import PETSc
from bucklex.runtime.parallel import global_max
from bucklex.solvers.linear.direct import LinearSolver, System
from bucklex.solvers.operator import Assembled


class AssembledStiffness:
    """The `interface.Stiffness` of a matrix, with the solver that `solver_for` makes for that."""

    def __init__(
        self, physics: Physics, clock: Clock, solver_for: Callable[[PETSc.Mat], LinearSolver]
    ) -> None:
        model, forms, state = physics.model, physics.coefficients, FormState(physics)
        self.physics, self.clock, added = physics, clock, added_energies(model, state)
        energy = sum(added, physics.stored_energy(state))
        self._energy = QuadraticEnergy(forms, energy, state.unknowns)
        twice = 2 * ufl.TestFunction(model.cell_space)
        self._cell_energies = forms.vector(physics.stored_energy(state, twice), state.unknowns)
        self._condensation = Condensation(physics) if model.element == "incompatible" else None
        self.sliding, self.links = SlidingSupports(model), Links(model)
        if model.terms.of("energy", "material"):
            self._check_extension(added)

        self.conditions = model.dirichlet_conditions()
        self._assembler = MatrixAssembler(
            self._energy.bilinear_form,
            self.conditions,
            physics.fixed_diagonal,
            lean=is_lean(model),
            added=self.links.matrix,
        )
        matrix = self._assembler.matrix
        self.pattern = matrix if model.has_links else None  # Otherwise, that of any form will do.
        self._system = System(Assembled(matrix), solver_for(matrix))
        self._assembled, self._factorized = Workspace(), Workspace()

    def matrix(self, design: DensityField) -> PETSc.Mat:
        self._assembled.fill(design, lambda: self._assemble(design))
        return self._assembler.matrix

    def filled_pattern(self) -> PETSc.Mat:
        """K for whatever design, as PETSc duplicates only a matrix that has been assembled."""
        if not self._assembler.matrix.assembled:
            self._assembler.assemble()
        return self._assembler.matrix

    def system(self, design: DensityField) -> System:
        self.matrix(design)
        solver = self._system.solver
        with self.clock.phase("factorization" if solver.is_direct else "multigrid set-up"):
            self._factorized.fill(design, solver.update)
        return self._system

    def internal_force(self, design: DensityField, u: np.ndarray) -> np.ndarray:
        force = self._energy.product(design, u)
        if self._condensation:
            force -= self._condensation.force(design, u)
        force += self.penalty_force(u)
        return force

    def penalty_force(self, u: np.ndarray) -> np.ndarray | float:
        return self.sliding.force(u) + self.links.force(u)

    def sensitivity(self, design: DensityField, v: np.ndarray, u: np.ndarray) -> np.ndarray:
        partial = self._energy.sensitivity(design, v, u)
        if self._condensation:
            partial[: len(design.density)] -= self._condensation.loss_sensitivity(design, v, u)
        return partial

    def modal_sensitivity(
        self, design: DensityField, modes: np.ndarray, weights: np.ndarray
    ) -> np.ndarray:
        partial = self._energy.modal_sensitivity(design, modes, weights)
        if self._condensation:
            for v in weighted_modes(modes, weights):
                partial[: len(design.density)] -= self._condensation.loss_sensitivity(design, v, v)
        return partial

    def cell_energies(self, design: DensityField, u: np.ndarray) -> np.ndarray:
        energies = self._cell_energies(design, u)
        if self._condensation:
            energies -= self._condensation.loss(design, u)
        return energies

    def close(self) -> None:
        self._system.solver.close()
        self._assembler.close()
        self.links.close()

    def _assemble(self, design: DensityField) -> None:
        self.physics.coefficients.bind(design)
        with self.clock.phase("assembly"):
            amend = self._condensation.subtraction(design) if self._condensation else None
            self._assembler.assemble(amend, self.sliding.add_to)

    def _check_extension(self, added: list[ufl.Form]) -> None:
        model, forms = self.physics.model, self.physics.coefficients
        if self._energy.has_higher_terms and not model.case.nonlinear:
            raise InputError(
                "an extension's energy is not quadratic in u, or its material is not linear. "
                "Make it so; an energy may be of any kind under [nonlinear]."
            )
        at_rest = self.internal_force(forms.probe(), np.zeros(len(model.free)))
        if global_max(np.abs(at_rest)):
            raise InputError(
                "an extension's energy or material has a force at zero displacement. Write that "
                "part as a load or a prestress."
            )
        is_strained = any(has_type(energy, ufl.classes.Grad) for energy in added)
        if is_strained and model.case.buckling.modes:
            doubt_if(
                model.case.limits_buckling,
                "An extension's energy stiffens the structure, but the stress that it carries does "
                "not make it buckle. If it should, write it as the extension's material.",
            )
