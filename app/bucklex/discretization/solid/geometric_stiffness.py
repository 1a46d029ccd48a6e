"""Old names, until their last importer has moved."""

from bucklex.discretization.assembled.geometric_stiffness import (
    AssembledGeometricStiffness as SolidGeometricStiffness,
)

__all__ = ["SolidGeometricStiffness"]
