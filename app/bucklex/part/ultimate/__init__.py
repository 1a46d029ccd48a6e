"""The ultimate load of a part or of an analysed body, from its mesh to its result."""
