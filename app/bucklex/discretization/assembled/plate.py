"""Old names, until their last importer has moved."""

from bucklex.discretization.plate import Plate, clamped_nodes

__all__ = ["Plate", "clamped_nodes"]
