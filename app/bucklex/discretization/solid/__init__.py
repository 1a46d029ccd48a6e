"""Continuum elements in 2D and 3D, with assembled matrices: linear, quadratic and incompatible."""
