"""A model's forms, built from `bucklex_forms`, and the vectors that are assembled from them.

A material law goes into `materials`, and a load into `loads`. `solid` and `shell` give all that
differs between the kinds of cell: the kinematics, and the energy of the section.
"""
