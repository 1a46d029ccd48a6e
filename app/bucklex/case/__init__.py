"""Private. The case schema and its reader."""
