"""Self-weight, thermal expansion and springs. They use no more than a user's extension can."""

import ufl
from ufl.core.expr import Expr

from bucklex.case.tables.conditions import Load, Spring
from bucklex.case.tables.material import Material
from bucklex.extension import State, Term
from bucklex_forms.elasticity import spring_energy


def self_weight(load: Load, material: Material) -> Term:
    def work(state: State) -> ufl.Form:
        weight = state.constant(material.density) * state.constant(load.gravity) * state.mass
        here = state.inside(load.where) if load.where else 1
        return here * ufl.dot(weight, state.u) * state.thickness * state.dx

    return work


def thermal_expansion(load: Load, material: Material) -> Term:
    def prestress(state: State) -> Expr:
        stretch = state.constant(
            material.thermal_factor * (material.expansion or 0) * (load.temperature or 0)
        )
        here = state.inside(load.where) if load.where else 1
        return -here * state.hooke(stretch * ufl.Identity(len(state.u)))

    return prestress


def springs(spring: Spring) -> Term:
    def energy(state: State) -> ufl.Form:
        stored = spring_energy(state.constant(spring.stiffness or spring.foundation), state.u)
        if spring.stiffness:
            return state.mean(stored, spring.where)
        return stored * state.thickness * state.ds(spring.where)

    return energy
