"""Operators in, vectors out: factorization, multigrid, eigensolvers, Newton and arc length."""
