"""Old names, until their last importer has moved."""

from bucklex.discretization.physics.solid import SolidPhysics as Physics

__all__ = ["Physics"]
