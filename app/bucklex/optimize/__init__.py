"""Private. The optimization loop and the methods that plug into it."""
