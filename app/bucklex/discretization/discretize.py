"""The choice of a discretization for a model."""

from bucklex.discretization.interface import Discretization
from bucklex.discretization.solid.discretization import SolidDiscretization
from bucklex.model.model import Model
from bucklex.runtime.clock import Clock


def discretize(model: Model, clock: Clock | None = None) -> Discretization:
    """Calls the extensions' functions, and raises InputError for a mistake in one."""
    return SolidDiscretization(model, clock or Clock())
