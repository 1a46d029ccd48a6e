"""From a density to the part: a smooth solid, its mesh, its checks, corrections and files."""
