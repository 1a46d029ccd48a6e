"""The case: what a user states about a problem, and the defaults for the rest.

`reader` turns a file into a frozen `schema.Case`. Its keys are defined in `tables/`, and what they
ask of each other in `combinations`. Once the mesh is known, `resolve` decides every default.
The package loads no numerical library, so that a mistake in a file is reported at once.
"""
