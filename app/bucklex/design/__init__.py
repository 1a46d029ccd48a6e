"""From design variables to the physical density: filters, the Heaviside projection, symmetry,
continuation, and the geometry of a level set.
"""
