"""A model's forms, built from `bucklex_forms`, and the vectors that are assembled from them.

A material law goes into `materials`, and a load into `loads`. Only `solid` and `shell` know the
kind of a cell: each gives its kinematics and the energy of its section.
"""
