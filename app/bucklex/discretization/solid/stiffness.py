"""The stiffness matrix K, its solver, and the derivatives of products with it."""

import numpy as np
import ufl
from ufl.algorithms.analysis import has_type

from bucklex.discretization.assembly import MatrixAssembler
from bucklex.discretization.density import DensityField
from bucklex.discretization.links import Links
from bucklex.discretization.modal import mode_inputs, weighted_sum
from bucklex.discretization.sliding import SlidingSupports
from bucklex.discretization.solid.incompatible import Condensation
from bucklex.discretization.solid.physics import Physics
from bucklex.discretization.solid.solver_choice import is_lean, stiffness_solver
from bucklex.discretization.workspace import Workspace
from bucklex.errors import InputError
from bucklex.runtime.clock import Clock
from bucklex.runtime.doubts import doubt_if
from bucklex.runtime.fenicsx import PETSc, fem
from bucklex.runtime.parallel import global_max
from bucklex.solvers.linear.direct import System
from bucklex.solvers.operator import Assembled
from bucklex_forms.adjoint import depends_on, modal_sum, residual_work, tangent


class SolidStiffness:
    """`may_cancel` says that a large displacement may leave little stress, which needs digits."""

    def __init__(self, physics: Physics, clock: Clock, *, may_cancel: bool = False) -> None:
        self._clock, model, forms = clock, physics.model, physics.coefficients
        state, v = physics.new_state(), fem.Function(model.space)
        u, added, stored = state.u, physics.added_energies(state), physics.energy_density(state)
        energy = sum(added, stored * physics.dx)
        form = tangent(energy, u)
        if depends_on(form, u):
            if not model.case.nonlinear:
                raise InputError(
                    "an extension's energy is not quadratic in u, or its material is not linear. "
                    "Make it so; an energy may be of any kind under [nonlinear]."
                )
            form = ufl.replace(form, {u: fem.Function(model.space)})  # At rest.

        incompatible = model.element == "incompatible"
        self._condensation = Condensation(physics) if incompatible else None
        self._internal_force = forms.derivative(energy, u, u)
        self._sensitivity = forms.sensitivity(residual_work(energy, u, v), v, u)
        modes = mode_inputs(model.space)
        self._modal_sensitivity = forms.sensitivity(modal_sum(form, modes), *modes)
        cell = ufl.TestFunction(model.cell_space)
        self._cell_energies = forms.vector(2 * stored * cell * physics.dx, u)
        self._bind, self.sliding = forms.bind, SlidingSupports(model)
        self.links = Links(model)
        if model.terms.of("energy", "material"):
            self._check_extension(physics, added)

        self.conditions = model.dirichlet_conditions()
        self.is_lean = is_lean(model)
        self._assembler = MatrixAssembler(
            form,
            self.conditions,
            physics.fixed_diagonal,
            lean=self.is_lean,
            added=self.links.matrix,
        )
        matrix = self._assembler.matrix
        self.pattern = matrix if model.has_links else None  # Unless a form's own will do.
        self._system = System(Assembled(matrix), stiffness_solver(model, matrix, may_cancel))
        self._assembled, self._factorized = Workspace(), Workspace()

    def matrix(self, design: DensityField) -> PETSc.Mat:
        self._assembled.fill(design, lambda: self._assemble(design))
        return self._assembler.matrix

    def system(self, design: DensityField) -> System:
        self.matrix(design)
        solver = self._system.solver
        with self._clock.phase("factorization" if solver.is_direct else "multigrid set-up"):
            self._factorized.fill(design, solver.update)
        return self._system

    def internal_force(self, design: DensityField, u: np.ndarray) -> np.ndarray:
        force = self._internal_force(design, u)
        if self._condensation:
            force -= self._condensation.force(design, u)
        force += self.penalty_force(u)
        return force

    def penalty_force(self, u: np.ndarray) -> np.ndarray | float:
        return self.sliding.force(u) + self.links.force(u)

    def sensitivity(self, design: DensityField, v: np.ndarray, u: np.ndarray) -> np.ndarray:
        return self._condensed(design, self._sensitivity(design, v, u), [(v, u)])

    def modal_sensitivity(
        self, design: DensityField, modes: np.ndarray, weights: np.ndarray
    ) -> np.ndarray:
        def of_batch(batch: list[np.ndarray]) -> np.ndarray:
            pairs = [(mode, mode) for mode in batch]
            return self._condensed(design, self._modal_sensitivity(design, *batch), pairs)

        return weighted_sum(of_batch, modes, weights)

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
        self._bind(design)
        with self._clock.phase("assembly"):
            amend = self._condensation.subtraction(design) if self._condensation else None
            self._assembler.assemble(amend, self.sliding.amendment)

    def _condensed(
        self, design: DensityField, partial: np.ndarray, pairs: list[tuple[np.ndarray, np.ndarray]]
    ) -> np.ndarray:
        if self._condensation:
            partial[: len(design.density)] -= self._condensation.loss_sensitivity(design, pairs)
        return partial

    def _check_extension(self, physics: Physics, added: list[ufl.Form]) -> None:
        model = physics.model
        at_rest = self.internal_force(physics.coefficients.probe(), np.zeros(len(model.free)))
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
