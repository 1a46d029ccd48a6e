"""Old names, until their last importer has moved."""

from bucklex.discretization.physics.moduli import CellModuli

__all__ = ["CellModuli"]
