"""Supports, loads, springs, ties and regions: what each acts on in a mesh. Rank 0 only.

A new kind of load is a key of `case.tables.conditions.Load`. `loads` finds its area, `spreading`
gives its forces at the nodes, and `discretization` writes its work as a form.
"""
