"""The methods that update a design: MMA and OC, BESO, and level set.

A new method is a `Method`, and other variables for MMA are a `Parametrization`. `interface` has
both, and `registry` their names.
"""
