"""The loads of one load case, or the preload."""

from collections.abc import Sequence

import numpy as np
import ufl
from ufl.core.expr import Expr

from bucklex.case.contents import case_of
from bucklex.case.tables.conditions import Load
from bucklex.discretization.assembly import VectorAssembler
from bucklex.discretization.load_stiffness import following_pressure
from bucklex.discretization.loading import FormLoading
from bucklex.discretization.solid.builtin_terms import self_weight, thermal_expansion
from bucklex.discretization.solid.physics import Physics
from bucklex.discretization.solid.state import FormState
from bucklex.errors import InputError
from bucklex.extension import Term
from bucklex.model.conditions.spreading import Patch, spread
from bucklex.runtime.parallel import WORLD, global_max
from bucklex_forms.adjoint import depends_on, partial
from bucklex_forms.elasticity import surface_work


class SolidLoading(FormLoading):
    """`name` is that of a load case, or None for the preload."""

    def __init__(self, physics: Physics, name: str | None) -> None:
        model, forms, state = physics.model, physics.coefficients, physics.new_state()
        self.loads = loads = [load for load in model.case.load if case_of(load) == name]
        surface = np.zeros(len(model.free))
        works: list[ufl.Form] = []
        self.prestresses: list[Term] = []
        for load in loads:
            if load.is_on_surface and not load.is_even:
                surface += _uneven_force(physics, load)
            elif load.is_on_surface:
                surface += VectorAssembler(_surface_work(physics, load))()
            elif term := _work_term(physics, load):
                works.append(_linear(term(state), state.u, load))
            else:
                self.prestresses.append(_prestress_term(physics, state, load))
        if self.prestresses:
            released = ufl.inner(prestress_of([self], state), state.strain)
            works.append(-released * physics.thickness * physics.dx)
        super().__init__(model, forms, name, surface, works, state.u)

    @property
    def may_cancel(self) -> bool:
        """Whether a large displacement can leave little stress, as in free expansion."""
        return bool(self.prestresses) or self.moves_supports


def prestress_of(loadings: Sequence[SolidLoading], state: FormState) -> Expr:
    """The stress at zero strain, in material of the state's scale."""
    terms = [term for loading in loadings for term in loading.prestresses]
    return sum((state.scale * term(state) for term in terms), 0 * state.strain)


def _surface_work(physics: Physics, load: Load) -> ufl.Form:
    model, test = physics.model, ufl.TestFunction(physics.model.space)
    if load.force:
        return physics.places.mean(
            ufl.dot(physics.coefficients.constant(load.force), test), load.where
        )
    traction = physics.coefficients.constant(load.traction or (0,) * model.dimension)
    work = surface_work(
        traction,
        physics.coefficients.constant(load.pressure or 0),
        physics.places.normal(load.where),
        test,
    )
    return physics.thickness * work * physics.places.ds(load.where)


def _uneven_force(physics: Physics, load: Load) -> np.ndarray:
    model, places, test = physics.model, physics.places, ufl.TestFunction(physics.model.space)
    work, normals = places.mean(test[0], load.where), np.zeros_like(model.node_coordinates)
    if places.has_area(load.where):
        ds, outward = places.ds(load.where), ufl.dot(places.normal(load.where), test)
        work = physics.thickness * test[0] * ds
        normals = VectorAssembler(physics.thickness * outward * ds)().reshape(normals.shape)
    areas = VectorAssembler(work)()[:: model.dimension]
    used = np.abs(areas) > 1e-12 * global_max(np.abs(areas))
    parts = WORLD.allgather((model.node_coordinates[used], areas[used], normals[used]))
    first = sum(len(own) for _, own, _ in parts[: WORLD.rank])
    whole = spread(load, Patch(*map(np.concatenate, zip(*parts, strict=True)))).forces
    forces = np.zeros_like(normals)
    forces[used] = whole[first : first + used.sum(), : model.dimension]
    return forces.ravel()


def load_stiffnesses(physics: Physics, loading: SolidLoading) -> list[ufl.Form]:
    """Of its pressures that follow their surface."""
    places, space = physics.places, physics.model.space
    return [
        physics.thickness
        * following_pressure(
            physics.coefficients,
            load,
            places.normal(load.where),
            ufl.TrialFunction(space),
            ufl.TestFunction(space),
        )
        * places.ds_alone(load.where)
        for load in loading.loads
        if load.follow
    ]


def _work_term(physics: Physics, load: Load) -> Term | None:
    if load.gravity:
        return self_weight(load, physics.model.material)
    return physics.model.terms.of("load").get(load.function or "")


def _prestress_term(physics: Physics, state: FormState, load: Load) -> Term:
    if load.function is None:
        return thermal_expansion(load, physics.model.material)
    term = physics.model.terms.of("prestress")[load.function]
    if state.u in ufl.algorithms.extract_coefficients(term(state)):
        raise InputError(f"the extension's {load.function} is a prestress, so it cannot use u.")
    return term


def _linear(work: ufl.Form, u: Expr, load: Load) -> ufl.Form:
    if not depends_on(work, u) or depends_on(partial(work, u), u):
        raise InputError(
            f"the extension's {load.function} must be linear in u, as a load's work is."
        )
    return ufl.action(partial(work, u), u)  # A term without u does no work, and has no sensitivity.
