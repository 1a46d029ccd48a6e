"""Newton's method, the arc-length method with its critical points, and their accelerators."""
