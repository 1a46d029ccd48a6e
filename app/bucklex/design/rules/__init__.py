"""The manufacturing rules: overhang and draw, which act on layers, and mirror and extrusion.

A new rule on layers is a file here with a class like `rule.Rule`, and a line in `rule.RULES`.
Its key goes into `case/tables/stage.py` (a field, `Stage.rule`, `KEYS_OF_METHOD` and the rules that
it excludes), `limits.py` beside it, and the keys that `part/improve/finishing.py` keeps.
`part/rules.py` measures it on the part, into a field of `PartMetrics`, and its `SlopeRule` also
steers the fit of the surface. `diagnostics/words.py` reports that field.
"""
