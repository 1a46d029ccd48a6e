"""Newton's method and arc length, with their accelerators."""
