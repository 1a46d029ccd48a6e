"""A bridge between two cold walls. The heat of the device on it has to flow through the design."""

from ufl import Identity, dot, grad

import bucklex

extension = bucklex.Extension()
CONDUCTIVITY, EXPANSION = 0.045, 1.2e-5  # Of steel, in W/(mm K) and 1/K.
POWER = 0.24  # W, for each mm of depth.
DEVICE = {"x": [294, 306], "y": 36}


@extension.field(fixed=[({"x": 0}, 0.0), ({"x": 600}, 0.0)])
def temperature(state, value):
    """Above that of the walls. Fourier's law makes this potential stationary."""
    conduction = CONDUCTIVITY * state.scale * dot(grad(value), grad(value)) / 2
    return conduction * state.dx - POWER * state.mean(value, DEVICE)


@extension.prestress
def expansion(state):
    return -state.hooke(EXPANSION * state.field("temperature") * Identity(2))


@extension.response
def device_temperature(state):
    return state.mean(state.field("temperature"), DEVICE)
