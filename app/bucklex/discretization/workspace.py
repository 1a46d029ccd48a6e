"""Old names, until their last importer has moved."""

from bucklex.discretization.assembly import Workspace

__all__ = ["Workspace"]
