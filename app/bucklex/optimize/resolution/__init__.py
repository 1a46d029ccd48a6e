"""Chooses the cells on which each design of an optimization is analysed."""
