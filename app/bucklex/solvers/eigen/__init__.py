"""Eigensolvers for the lowest buckling modes."""
