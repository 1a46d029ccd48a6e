"""Private. From a density to a shape, and the files that hold one."""
