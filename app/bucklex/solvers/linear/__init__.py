"""Solvers of K u = f: factorization, and conjugate gradients with multigrid."""
