"""The extensions' fields, such as a temperature, and their responses, which may read those.

A field p makes its potential stationary, so its residual R(p; density, earlier fields) is zero.
For any function f, df = (partial f) - a . (partial R), with the adjoint a from (dR/dp) a = df/dp.
"""

import logging
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter

import numpy as np

from bucklex.discretization.assembly import MatrixAssembler
from bucklex.discretization.density import DensityField, read_only
from bucklex.discretization.interface import Partials
from bucklex.discretization.kernels import Kernel
from bucklex.discretization.modal import QuadraticEnergy
from bucklex.discretization.physics.base import FormState, Physics
from bucklex.discretization.solver_choice import MULTIGRID_TOLERANCE
from bucklex.errors import InputError, SolverError
from bucklex.extension import Definition, Term
from bucklex.runtime.clock import Clock
from bucklex.runtime.fenicsx import fem
from bucklex.runtime.parallel import global_max, global_sum
from bucklex.solvers.algebra import diagonal_of, multiply
from bucklex.solvers.factor import SingularMatrix
from bucklex.solvers.linear.direct import DirectSolver, LinearSolver
from bucklex.solvers.linear.multigrid import AlgebraicMultigrid
from bucklex_forms.adjoint import depends_on, residual_work, tangent

log = logging.getLogger(__name__)

# On Newton's last step, relative to the field. About its square remains.
_TOLERANCE = 1e-6
_MOST_STEPS = 50


class FormExtensions:
    """The `interface.Extensions`. It solves each field after those that it needs."""

    def __init__(self, physics: Physics, clock: Clock) -> None:
        self._clock, terms = clock, physics.model.terms
        self.functionals = {
            name: FormFunctional(physics, term) for name, term in terms.of("response").items()
        }
        self.kinetic_energies = {
            name: _kinetic_energy(physics, name, term)
            for name, term in terms.of("eigenvalue").items()
        }
        self._equations = {name: _Equation(physics, name, f) for name, f in terms.fields.items()}
        sorter = TopologicalSorter({name: e.needs for name, e in self._equations.items()})
        try:
            self._order = list(sorter.static_order())
        except CycleError as error:
            raise InputError(
                f"the extension's fields depend on each other: {', '.join(error.args[1])}. A field "
                "has its own value as an argument; if coupled ones share a potential, join them "
                "into one with a shape. Otherwise, leave the weaker of the two couplings out."
            ) from None

    def with_fields(self, design: DensityField) -> DensityField:
        for name in self._order:
            with self._clock.phase("fields"):
                values = read_only(self._equations[name].solve(design))
            design = replace(design, fields={**design.fields, name: values})
        return design

    def total_sensitivity(self, design: DensityField, partial: np.ndarray) -> np.ndarray:
        sizes = [len(design.fields[name]) for name in self._equations]
        partial, sizes = partial.copy(), [len(partial) - sum(sizes), *sizes]
        by_density, *others = np.split(partial, np.cumsum(sizes)[:-1])  # These are views.
        by_field = dict(zip(self._equations, others, strict=True))
        for name in reversed(self._order):
            if global_max(np.abs(by_field[name])):
                partial -= self._equations[name].adjoint_sensitivity(design, by_field[name])
        return by_density

    def close(self) -> None:
        for equation in self._equations.values():
            equation.close()


class _Equation:
    """The equation of one field. It `needs` the fields that its potential reads."""

    def __init__(self, physics: Physics, name: str, field: Definition) -> None:
        self._name, model, forms = name, physics.model, physics.coefficients
        state, space = FormState(physics), forms.fields[name].function_space
        value, adjoint = fem.Function(space), fem.Function(space)
        potential = field.function(state, value)
        if depends_on(potential, state.unknowns):
            raise InputError(
                f"the extension's {name} is solved before the displacement, so it cannot use u."
            )
        if not depends_on(potential, value) or (form := tangent(potential, value)).empty():
            raise InputError(
                f"the extension's {name} must be at least quadratic in its second argument. "
                "Return its potential, such as dot(grad(value), grad(value)) / 2 * state.dx."
            )
        self.needs = [other for other, f in forms.fields.items() if depends_on(potential, f)]
        has_a_part = (
            model.case.optimize and model.case.part.check and not model.terms.of("material")
        )
        if has_a_part and not (self.needs or depends_on(potential, forms.density)):
            log.warning(
                "The field %s does not depend on the design, so it passes through void. The part "
                "has no void, and will have another field. Multiply its conductivity by "
                "state.scale, or if that is meant, set part.check = false.",
                name,
            )
        self._is_linear = not depends_on(form, value)
        self._residual = forms.derivative(potential, value, value)
        work = residual_work(potential, value, adjoint)
        self._sensitivity = forms.sensitivity(work, adjoint, value)

        held, self._start = _dirichlet_values(physics, name, field)
        self._free = ~held.ravel()[: len(self._start)]
        self._components = held.shape[1]
        dofs = np.flatnonzero(held.any(axis=1)).astype(np.int32)
        conditions = [fem.dirichletbc(fem.Function(space), dofs)]
        self._assembler = MatrixAssembler(form, conditions, 1.0)
        self._assemble = Kernel(forms, self._assembler.assemble, [value])
        self._solver = self._solver_for(model.linear_solver, model.nodes.indices)
        self._factorized_at: np.ndarray | None = None

    def solve(self, design: DensityField) -> np.ndarray:
        """Runs Newton's method, always from the same start, so a checkpoint needs no field."""
        values = self._start
        residual = self._residual(design, values) * self._free
        for number in range(_MOST_STEPS):
            if number == 0 or not self._is_linear:
                self._factorize(design, values)
            step = self._solver.solve(residual)
            if global_max(np.abs(step)) <= _TOLERANCE * global_max(np.abs(values)):
                return np.asarray(values - step)
            values, residual = self._backtracked(design, values, step)
        raise self._divergence()

    def adjoint_sensitivity(self, design: DensityField, load: np.ndarray) -> np.ndarray:
        """The product a . (partial R), for the adjoint a of that load."""
        values = design.fields[self._name]
        if self._factorized_at is not (design.density if self._is_linear else values):
            self._factorize(design, values)
        return self._sensitivity(design, self._solver.solve(load * self._free), values)

    def close(self) -> None:
        self._solver.close()
        self._assembler.close()

    def _backtracked(
        self, design: DensityField, values: np.ndarray, step: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The longest part of the step after which a further one would be shorter."""
        length = global_sum(step**2)
        for fraction in 0.5 ** np.arange(30):
            trial = values - fraction * step
            residual = self._residual(design, trial) * self._free
            is_finite = np.isfinite(global_sum(residual))
            if is_finite and (
                self._is_linear or global_sum(self._solver.solve(residual) ** 2) < length
            ):
                return trial, residual
        raise self._divergence()

    def _factorize(self, design: DensityField, values: np.ndarray) -> None:
        self._factorized_at, matrix = None, self._assembler.matrix
        self._assemble(design, values)
        # Rounding can hide from a factorization that nothing sets the field's level.
        drift = np.abs(multiply(matrix, np.ones(len(values))))
        if global_max(drift - 1e-12 * np.abs(diagonal_of(matrix))) <= 0:
            raise self._undetermined()
        try:
            self._solver.update()
        except SingularMatrix:
            raise self._undetermined() from None
        self._factorized_at = design.density if self._is_linear else values

    def _solver_for(self, kind: str, nodes: np.ndarray) -> LinearSolver:
        matrix, size = self._assembler.matrix, self._components
        if kind == "direct":
            return DirectSolver(matrix, "bucklex_field_", definite=False)
        noise = np.cos(12.9898 * (nodes[:, None] * size + np.arange(size))).ravel() * self._free
        constants = np.tile(np.eye(size), (len(nodes), 1))
        return AlgebraicMultigrid(matrix, noise, MULTIGRID_TOLERANCE, constants)

    def _undetermined(self) -> InputError:
        return InputError(
            f"the extension's field {self._name} has no unique solution. Hold it somewhere with "
            "fixed=[(where, value)], or add a term that sets its level."
        )

    def _divergence(self) -> SolverError:
        return SolverError(
            f"the extension's field {self._name} did not converge. Check that it is held in every "
            "piece of the mesh, and the signs in its potential."
        )


def _dirichlet_values(
    physics: Physics, name: str, field: Definition
) -> tuple[np.ndarray, np.ndarray]:
    """Which components of the local nodes are held; and a start, on the owned ones."""
    model, size = physics.model, int(np.prod(field.shape))
    held = np.zeros((len(model.fixed), size), dtype=bool)
    start = np.zeros(held.shape)
    if field.fixed:
        start[:] = np.mean([values for _, values in field.fixed], axis=0)
    for number, (where, values) in enumerate(field.fixed, start=1):
        try:
            nodes = physics.measures.nodes(where)
        except InputError as error:
            raise InputError(f"the extension's {name}, fixed[{number}]: {error}") from None
        held[nodes], start[nodes] = True, values
    return held, start[: len(model.nodes.indices)].ravel()


class FormFunctional:
    """The `interface.Functional` of a form."""

    def __init__(self, physics: Physics, term: Term) -> None:
        state, forms, self._free = FormState(physics), physics.coefficients, physics.model.free
        form, u = term(state), state.unknowns
        self.uses_displacement = depends_on(form, u)
        self.value = forms.integral(form, u)
        self._by_design = forms.sensitivity(form, u)
        self._by_displacement = forms.derivative(form, u, u)

    def partials(self, design: DensityField, u: np.ndarray) -> Partials:
        load = self._by_displacement(design, u) * self._free if self.uses_displacement else None
        return Partials(self._by_design(design, u), load)


def _kinetic_energy(physics: Physics, name: str, term: Term) -> QuadraticEnergy:
    state = FormState(physics)
    form, u = term(state), state.unknowns
    if (bilinear := tangent(form, u)).empty() or depends_on(bilinear, u):
        raise InputError(f"the extension's {name} must be quadratic in u.")
    return QuadraticEnergy(physics.coefficients, form, u)
