"""The loads of one load case or of the preload, and the springs, on solids and shells alike.

docs/adding-physics.md lists the steps that add a kind of load.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import ufl
from ufl.core.expr import Expr

from bucklex.case.contents import case_of
from bucklex.case.tables.conditions import Load, Spring
from bucklex.case.tables.point_table import PointTable
from bucklex.discretization.density import DensityField
from bucklex.discretization.physics.base import FormState, Physics
from bucklex.discretization.physics.incompatible import less_bubbles
from bucklex.errors import InputError
from bucklex.extension import State
from bucklex.model.conditions.by_node import rises
from bucklex.model.conditions.loads import cell_fractions
from bucklex.model.model import Model
from bucklex.runtime.fenicsx import fem
from bucklex_forms import adjoint, spring_energy


class FormLoading:
    """The `interface.Loading` of the load case of that name, or of the PRELOAD."""

    def __init__(self, physics: Physics, name: str | None) -> None:
        model, forms, state = physics.model, physics.coefficients, FormState(physics)
        self.loads = [load for load in model.case.load if case_of(load) == name]
        self.prescribed, self.moves_supports = model.prescribed(name)
        self._free, self._surface_force = model.free, np.zeros(len(model.free))
        self.prestresses: list[Callable[[FormState], Expr]] = []
        works: list[ufl.Form] = []
        # The loads of a kind add up to one field, so their number does not change the forms.
        if pulls := [load for load in self.loads if load.gravity or load.body_force]:
            works.append(_body_work(physics, pulls, state))
        if heats := [load for load in self.loads if load.is_thermal]:
            strain = _thermal_strain(physics, heats)
            self.prestresses.append(lambda state: -state.hooke(strain))
        for load in self.loads:
            if load.is_fixed:
                self._surface_force += physics.surface_force(load)
            elif load.is_in_material:
                continue
            elif load.function is None:
                raise NotImplementedError(f"load.{load.kind} has no form")
            elif load.function in model.terms.of("load"):
                works.append(_work_of_extension(physics, load.function, state))
            else:
                self.prestresses.append(partial(_prestress_of_extension, physics, load.function))
        if self.prestresses:
            released = ufl.inner(prestress_of([self], state), state.strain)
            works.append(-released * state.thickness * physics.dx)
        work = sum(works[1:], works[0]) if works else None
        self._by_displacement = work and forms.derivative(work, state.unknowns)
        self._by_design = work and forms.sensitivity(work, state.unknowns)

    @property
    def may_cancel(self) -> bool:
        """Whether a large displacement can leave little stress, as in free expansion."""
        return bool(self.prestresses) or self.moves_supports

    def force(self, design: DensityField) -> np.ndarray:
        return np.where(self._free, self.whole_force(design), 0)

    def whole_force(self, design: DensityField) -> np.ndarray:
        varying = self._by_displacement(design) if self._by_displacement else 0
        return np.asarray(self._surface_force + varying)

    def sensitivity(self, design: DensityField, v: np.ndarray) -> np.ndarray | float:
        return self._by_design(design, v) if self._by_design else 0.0


def prestress_of(loadings: Sequence[FormLoading], state: FormState) -> Expr:
    """The stress at zero strain, in material of the state's scale."""
    terms = [term for loading in loadings for term in loading.prestresses]
    return sum((state.scale * term(state) for term in terms), 0 * state.strain)


def added_energies(physics: Physics, state: State) -> list[ufl.Form]:
    """The energies of the springs and of the extensions."""
    return [
        *spring_energies(physics, physics.model.conditions.spring, state),
        *(term(state) for term in physics.model.terms.of("energy").values()),
    ]


def spring_energies(physics: Physics, springs: Sequence[Spring], state: State) -> list[ufl.Form]:
    summed = physics.measures.summed
    totals = summed([(s.where, s.stiffness) for s in springs if s.stiffness], as_means=True)
    beds = summed([(s.where, s.foundation) for s in springs if s.foundation], as_means=False)
    return [
        *(spring_energy(stiffness, state.u) * ds for stiffness, ds in totals),
        *(spring_energy(stiffness, state.u) * state.thickness * ds for stiffness, ds in beds),
    ]


def lumped_spring(physics: Physics, spring: Spring) -> np.ndarray:
    """Its stiffness at each owned unknown: the force with which it resists a shift of all."""
    state, forms = FormState(physics), physics.coefficients
    shift = np.ones(len(physics.model.free))
    energy = sum(spring_energies(physics, [spring], state))
    return np.array(forms.derivative(energy, state.unknowns, state.unknowns)(forms.probe(), shift))


def _summed(model: Model, loads: list[Load], kind: str) -> np.ndarray:
    """The sum of the loads of that kind in each of this rank's cells."""

    def whole() -> np.ndarray:
        layout = model.layout
        sums = np.zeros((len(layout.mesh.cells), 1 if kind == "temperature" else model.dimension))
        for load in (load for load in loads if load.kind == kind):
            applied = layout.loads[model.case.load.index(load)]
            sums += np.outer(cell_fractions(layout.mesh, applied), load.size)
        return sums

    return model.cell_values(whole)


def _body_work(physics: Physics, loads: list[Load], state: State) -> ufl.Form:
    model = physics.model
    densities = model.sections.by_cell(lambda material: material.density or 0)[:, None]
    forces = densities * _summed(model, loads, "gravity") + _summed(model, loads, "body_force")
    force = fem.Function(fem.functionspace(model.mesh, ("DG", 0, (model.dimension,))))
    force.x.array[:] = forces.ravel()
    return state.mass * ufl.dot(force, state.u) * state.thickness * state.dx


def _thermal_strain(physics: Physics, loads: list[Load]) -> Expr:
    """A linear cell has the mean of its rises, as its strain could not follow more."""
    model, values = physics.model, _summed(physics.model, loads, "temperature")
    tables = [load.temperatures for load in loads if load.temperatures]
    degree = model.degree if tables and model.element != "linear" else 0
    for table in tables:
        field = model.cell_values(partial(_rises, model, table))
        values = values + (field if degree else field.mean(axis=1, keepdims=True))
    rise = fem.Function(space := fem.functionspace(model.mesh, ("DG", degree)))
    rise.x.array[space.dofmap.list[model.cell_of_entry]] = values
    strain = rise * physics.material.expansion
    return less_bubbles(physics, strain) if degree and model.element == "incompatible" else strain


def _rises(model: Model, table: PointTable) -> np.ndarray:
    return rises(model.layout.mesh, table, model.degree)


def _work_of_extension(physics: Physics, name: str, state: FormState) -> ufl.Form:
    work, u = physics.model.terms.of("load")[name](state), state.unknowns
    if not adjoint.depends_on(work, u) or adjoint.depends_on(force := adjoint.partial(work, u), u):
        raise InputError(f"the extension's {name} must be linear in u, as a load's work is.")
    return ufl.action(force, u)  # A term without u does no work, and has no sensitivity.


def _prestress_of_extension(physics: Physics, name: str, state: FormState) -> Expr:
    stress = physics.model.terms.of("prestress")[name](state)
    if state.unknowns in ufl.algorithms.extract_coefficients(stress):
        raise InputError(f"the extension's {name} is a prestress, so it cannot use u.")
    return physics.tangential(stress)
