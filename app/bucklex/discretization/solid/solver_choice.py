"""Old names, until their last importer has moved."""

from bucklex.discretization.solver_choice import iterative_eigensolver, multigrid_tolerance

__all__ = ["iterative_eigensolver", "multigrid_tolerance"]
