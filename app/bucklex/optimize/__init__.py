"""The one optimization loop, for structures and unit cells, which names no response or method.

`goals` turns a stage's responses into an objective and constraints, and one of `methods` turns
those into the next design. `modes` says which buckling modes a design gets, `resolution` on which
cells it is analysed, and `trial` takes back a step that fails. `history` makes the rows that
`progress` keeps.
"""
