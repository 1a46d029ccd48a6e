"""Function spaces and operators: what a density makes of the forms, on one model.

`interface` says what a discretization gives, and `discretize` chooses one for a model. `assembled`
has matrices, for solids and shells alike, and `voxel` has kernels in their place. Both take their
forms from `physics` and `extensions`, and `base` has what they have in common. The other modules
are the tools that turn a form into numbers.
"""
