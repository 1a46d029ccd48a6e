"""The lowest natural frequency, as the least ratio of stored to kinetic energy."""

import ufl

import bucklex

extension = bucklex.Extension()
DENSITY, PAYLOAD = 2700.0, 8.0  # kg/m^3 and kg.


@extension.eigenvalue
def omega_squared(state):
    kinetic = ufl.dot(state.u, state.u) / 2
    structure = DENSITY * state.mass * kinetic * state.thickness * state.dx
    return structure + PAYLOAD * state.mean(kinetic, {"x": 0.6, "y": [0.13, 0.17]})
