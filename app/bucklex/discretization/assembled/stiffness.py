"""The matrices K, G and K + G of the preload, with the derivatives of products with them."""

from collections.abc import Callable

import numpy as np
import ufl
from ufl.algorithms.analysis import has_type

from bucklex.discretization.assembled.constraints import Links, SlidingSupports
from bucklex.discretization.assembly import MatrixAssembler, Workspace, set_field
from bucklex.discretization.density import DensityField
from bucklex.discretization.interface import GroundForces, Imposed
from bucklex.discretization.modal import ModalDerivative, QuadraticEnergy, weighted_modes
from bucklex.discretization.physics.base import FormState, Physics
from bucklex.discretization.physics.geometric import LoadStiffness, Prestress
from bucklex.discretization.physics.incompatible import Condensation
from bucklex.discretization.physics.loads import added_energies, spring_energies
from bucklex.discretization.solver_choice import is_lean
from bucklex.errors import InputError
from bucklex.runtime.clock import Clock
from bucklex.runtime.doubts import doubt_if
from bucklex.runtime.fenicsx import PETSc, fem
from bucklex.runtime.parallel import global_max
from bucklex.solvers.algebra import set_sum
from bucklex.solvers.linear.direct import DirectSolver, LinearSolver, System
from bucklex.solvers.operator import Assembled
from bucklex_forms import stress_stiffness, symmetric_tensor


class AssembledStiffness:
    """The `interface.Stiffness` of a matrix, with the solver that `solver_for` makes for that."""

    def __init__(
        self, physics: Physics, clock: Clock, solver_for: Callable[[PETSc.Mat], LinearSolver]
    ) -> None:
        model, forms, state = physics.model, physics.coefficients, FormState(physics)
        self.physics, self.clock, added = physics, clock, added_energies(physics, state)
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

    def imposed(self, loadings: tuple[str | None, ...]) -> Imposed:
        sliding, links = self.sliding.imposed(loadings), self.links.imposed(loadings)
        return Imposed(sliding.force + links.force, sliding.energy + links.energy)

    def ground_forces(
        self, design: DensityField, u: np.ndarray, loadings: tuple[str | None, ...]
    ) -> GroundForces:
        physics, springs = self.physics, []
        for spring in physics.model.conditions.spring:
            state, force = FormState(physics), np.zeros_like(u)
            for form in spring_energies(physics, [spring], state):
                force -= QuadraticEnergy(physics.coefficients, form, state.unknowns).product(
                    design, u
                )
            springs.append(force)
        bodies = [(body.point, body.reaction(u, loadings)) for body in self.links.bodies]
        return GroundForces(self.sliding.reaction(u, loadings), springs, bodies)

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


class AssembledGeometricStiffness:
    """The `interface.GeometricStiffness` of a matrix. On a shell, membrane forces make it."""

    def __init__(
        self,
        stiffness: AssembledStiffness,
        prestress: Prestress,
        load_stiffness: LoadStiffness,
        loading: str | None,
    ) -> None:
        self._prestress, self._load_stiffness = prestress, load_stiffness
        physics, self._clock = stiffness.physics, stiffness.clock
        self._bodies, self._loading, self._free = (
            stiffness.links.bodies,
            loading,
            physics.model.free,
        )
        forms, space = physics.coefficients, physics.model.space
        self._stress = stress = fem.Function(prestress.space)
        u, v = map(physics.displacement, (ufl.TrialFunction(space), ufl.TestFunction(space)))
        form = stress_stiffness(symmetric_tensor(stress), u, v) * physics.dx
        self._assembler = MatrixAssembler(
            form, stiffness.conditions, 0.0, lean=is_lean(physics.model), pattern=stiffness.pattern
        )
        self._operator = Assembled(self._assembler.matrix)
        self._by_stress = ModalDerivative(
            form, space, lambda total, *modes: forms.derivative(total, stress, *modes)
        )
        self._by_shape = physics.model.is_shaped and ModalDerivative(form, space, forms.sensitivity)

    def operator(self, design: DensityField, u: np.ndarray) -> Assembled:
        with self._clock.phase("assembly"):
            set_field(self._stress, self._prestress.values(design, u))
            self._assembler.assemble()
            self._load_stiffness.add_to(self._assembler.matrix)
        arms = self._operator.low_rank.own = list(self._load_stiffness.levers)
        for body in self._bodies:
            arms += body.geometric_terms(u, self._loading, self._free)
        return self._operator

    def partials(
        self, design: DensityField, u: np.ndarray, modes: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        by_stress = self._by_stress(design, modes, weights)
        by_design, by_u = self._prestress.partials(design, u, by_stress)
        if self._by_shape:
            set_field(self._stress, self._prestress.values(design, u))
            by_design += self._by_shape(design, modes, weights)
        for body in self._bodies:
            body.add_modal_derivative(by_u, modes, weights)
        return by_design, by_u * self._free

    def close(self) -> None:
        self._assembler.close()


class PreloadedStiffness:
    """The `interface.Preloaded` of two matrices."""

    def __init__(
        self, stiffness: AssembledStiffness, geometric: AssembledGeometricStiffness
    ) -> None:
        self._stiffness, self._geometric = stiffness, geometric
        self._sum = matrix = stiffness.filled_pattern().duplicate()
        self._operator, self._solver = Assembled(matrix), DirectSolver(matrix, "bucklex_preloaded_")

    def system(self, design: DensityField, u: np.ndarray) -> System:
        stiffness, geometric = self._stiffness.matrix(design), self._geometric.operator(design, u)
        with self._stiffness.clock.phase("factorization"):
            set_sum(self._sum, stiffness, 1.0, geometric.matrix)
            self._operator.low_rank.own = geometric.low_rank.own
            self._solver.update(geometric.low_rank.own)
        return System(self._operator, self._solver)

    def close(self) -> None:
        self._solver.close()
        self._sum.destroy()
