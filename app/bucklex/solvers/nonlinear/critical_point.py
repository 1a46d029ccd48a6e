"""The old home of the critical point, until its last importer has moved."""

from bucklex.solvers.nonlinear.arc_length import CriticalPoint, LossOfStability, MaterialFailure

__all__ = ["CriticalPoint", "LossOfStability", "MaterialFailure"]
