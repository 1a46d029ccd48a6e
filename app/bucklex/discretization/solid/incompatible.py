"""Old names, until their last importer has moved."""

from bucklex.discretization.physics.incompatible import condensation_roots, one_cell

__all__ = ["condensation_roots", "one_cell"]
