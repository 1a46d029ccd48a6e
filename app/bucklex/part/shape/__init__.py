"""Shape optimization of a part on its fitted mesh."""
