"""A compressed beam on springs, whose stiffness is the design."""

import bucklex

extension = bucklex.Extension()
STIFFEST = 0.03  # Force per displacement, for each volume of beam, where the design is 1.


@extension.material
def beam(state):
    """The design leaves the beam itself alone."""
    return state.hooke(state.strain)


@extension.energy
def springs(state):
    stiffness = STIFFEST * state.density
    return stiffness * state.u[1] ** 2 / 2 * state.dx


@extension.response
def total_stiffness(state):
    return STIFFEST * state.density * state.dx
