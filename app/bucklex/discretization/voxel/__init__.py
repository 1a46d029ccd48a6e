"""Hexahedra on a uniform 3D grid, with no stored matrix on that grid.

Every cell has the same matrices, times its modulus or stress. `cell_matrices` derives them from
the forms, `kernels.c` applies them, and `multigrid` solves with them in mixed precision.
"""
