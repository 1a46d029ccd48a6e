"""The manufacturing rules: overhang and draw, which act on layers, and mirror and extrusion.

A new rule on layers is a class like `rule.Rule` in a file here, and a line in `rule.RULES`. It also
needs its key in `case/tables/stage.py` (a field, `Stage.rule` and `KEYS_OF_METHOD`), and its
measure on the part, which `part/manufacture.py` takes and `part/rules.py` judges.
"""
