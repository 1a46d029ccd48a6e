"""Readers of mesh and CAD files, which run on rank 0."""
