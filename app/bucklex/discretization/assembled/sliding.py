"""Old names, until their last importer has moved."""

from bucklex.discretization.assembled.constraints import SlidingSupports

__all__ = ["SlidingSupports"]
