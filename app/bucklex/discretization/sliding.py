"""Old names, until their last importer has moved."""

from bucklex.discretization.assembled.sliding import SlidingSupports

__all__ = ["SlidingSupports"]
