"""A specimen under large deflection and yield. It lives on one rank."""
