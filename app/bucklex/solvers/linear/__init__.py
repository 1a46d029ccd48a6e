"""Solvers of K u = f: factorization, conjugate gradients, and the multigrid cycle."""
