"""From design variables to the physical density, and the continuation of that map's parameters.

`mapping` chains a filter, a manufacturing rule and the projection. `level_set` is the other route.
"""
