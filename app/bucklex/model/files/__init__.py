"""Private. Mesh and CAD files, read on rank 0."""
