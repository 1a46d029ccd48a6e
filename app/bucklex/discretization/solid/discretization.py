"""Old names, until their last importer has moved."""

from bucklex.discretization.assembled.discretization import (
    AssembledDiscretization as SolidDiscretization,
)

__all__ = ["SolidDiscretization"]
