"""Function spaces and operators: what a density makes of the forms, on one kind of element.

`interface` says what a discretization gives, `discretize` chooses one for a model, and each
subpackage holds one. The other modules are the tools for assembling forms that they share.
"""
