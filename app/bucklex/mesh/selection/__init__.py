"""Evaluates a `where`: which nodes, facets and cells of a mesh it selects."""
