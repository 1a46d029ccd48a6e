"""Old names, until their last importer has moved."""

from bucklex.discretization.assembled.stiffness import AssembledStiffness
from bucklex.discretization.physics.base import Physics
from bucklex.discretization.solver_choice import stiffness_solver
from bucklex.runtime.clock import Clock


class SolidStiffness(AssembledStiffness):
    def __init__(self, physics: Physics, clock: Clock) -> None:
        super().__init__(physics, clock, lambda k: stiffness_solver(physics.model, k, False))
