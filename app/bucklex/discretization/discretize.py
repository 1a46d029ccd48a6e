"""The choice of a discretization for a model."""

from bucklex.case.combinations import suits_voxels
from bucklex.discretization.interface import Discretization
from bucklex.discretization.shell.discretization import ShellDiscretization
from bucklex.discretization.solid.discretization import SolidDiscretization
from bucklex.discretization.voxel.discretization import VoxelDiscretization
from bucklex.model.model import Model
from bucklex.runtime.clock import Clock


def discretize(model: Model, clock: Clock | None = None) -> Discretization:
    """Calls the extensions' functions, and raises InputError for a mistake in one."""
    clock, case = clock or Clock(), model.case
    if case.mesh.element == "shell":
        return ShellDiscretization(model, clock)
    is_iterative = case.solver.linear == "multigrid"
    if model.frame and is_iterative and suits_voxels(case, model.terms.in_matrices):
        return VoxelDiscretization(model, clock)
    return SolidDiscretization(model, clock)
