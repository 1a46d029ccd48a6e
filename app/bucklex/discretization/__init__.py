"""Function spaces and operators: what a density makes of the forms, on one model.

`interface` says what a discretization gives, and `discretize` chooses one for a model. `assembled`
has matrices for solids and shells alike, `periodic` makes them a unit cell's, and `voxel` uses
kernels instead. They take their forms from `physics` and `extensions`, and have `base` in common.
`plastic` serves the ultimate load. The other modules turn forms into numbers, or choose solvers.
"""
