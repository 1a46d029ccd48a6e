"""Private. From design variables to the physical density."""
