"""Assembled matrices for solids and shells, at small deflection, and for solids at large."""
