"""From a discretization and a density to a `Solution`, which never changes.

`solution.solve` is the way in. `statics` has the load cases and their adjoints, `buckling` the
load factors, `nonlinear` large deflection, `ultimate` the path to collapse with yield, and
`periodic` the unit cells.
"""
