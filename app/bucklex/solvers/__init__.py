"""Private. Factorizations and eigensolvers: matrices in, vectors out."""
