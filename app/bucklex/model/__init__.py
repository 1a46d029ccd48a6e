"""The problem on its mesh: cells, selections, Dirichlet conditions, loads and passive regions.

Rank 0 lays it out in NumPy (`placing`), and `model.Model` distributes it.
"""
