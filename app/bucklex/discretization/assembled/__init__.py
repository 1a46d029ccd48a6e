"""Assembled matrices for solids and shells, under small and large deflection, and for a sheet."""
