"""Shells: quadratic displacements and rotations on flat triangles or quadrilaterals."""
