"""Old names, until their last importer has moved."""

from bucklex.discretization.physics.prestress import Prestress

__all__ = ["Prestress"]
