"""The optimization loop, and the methods that plug into it: density (MMA), BESO and level set.

`loop` knows no response and no method. `goals` turns a stage's responses into an objective and
constraints, and a `method.Method` turns those into the next design.
"""
