"""Large deflection: the equilibrium under the whole load, and the path that leads to it."""
