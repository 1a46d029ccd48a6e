"""Private. Mesh, selections, supports and loads."""
