"""Old names, until their last importer has moved."""

from bucklex.discretization.physics.load_stiffness import LoadStiffness

__all__ = ["LoadStiffness"]
