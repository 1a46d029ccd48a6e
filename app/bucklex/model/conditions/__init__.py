"""Supports, loads and ties, applied to the whole mesh on rank 0."""
