"""The choice of a discretization for a model."""

from bucklex.discretization.assembled.discretization import AssembledDiscretization
from bucklex.discretization.interface import Discretization
from bucklex.discretization.periodic.discretization import PeriodicDiscretization
from bucklex.discretization.voxel.discretization import VoxelDiscretization
from bucklex.model.model import Model
from bucklex.runtime.clock import Clock


def discretize(model: Model, clock: Clock | None = None) -> Discretization:
    """Calls the extensions' functions, and raises InputError for a mistake in one."""
    clock = clock or Clock()
    if model.case.periodic:
        return PeriodicDiscretization(model, clock)
    if model.linear_solver == "multigrid" and model.suits_voxels:
        return VoxelDiscretization(model, clock)
    return AssembledDiscretization(model, clock)
