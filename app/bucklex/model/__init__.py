"""A model: a mesh, a section for each cell, and conditions.

Rank 0 builds the mesh (`build`) and applies the `conditions` to it, which gives a `Layout`.
A `Model` distributes that, and a `DerivedModel` is the same problem on another mesh or element.
"""
