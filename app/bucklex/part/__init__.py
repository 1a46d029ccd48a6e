"""From a density to the part: a smooth solid, its fitted mesh, its corrections and its files."""
