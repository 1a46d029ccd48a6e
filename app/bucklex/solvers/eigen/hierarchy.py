"""The old home of `AssembledHierarchy`, until its last importer has moved."""

from bucklex.solvers.eigen.multilevel import AssembledHierarchy

__all__ = ["AssembledHierarchy"]
