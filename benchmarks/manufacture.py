"""What the manufacturing rules cost."""

from examples import cost_of, example, inline

RULES = {
    "None": {},
    '`overhang`, `"+z"`, 45°': {"overhang": {"direction": "+z"}},
    '`draw = "y"`': {"draw": "y"},
    '`draw = "+y"`': {"draw": "+y"},
}
CANTILEVER = {
    "mesh": {"size": [40, 16, 20], "cells": [40, 16, 20]},
    "material": {"young": 1, "poisson": 0.3},
    "load": {"where": {"x": 40, "y": [6, 10], "z": [8, 12]}, "force": [0, 0, -1]},
    "region": [],
    "buckling": {"modes": 0},
}


def broken_share(part):
    rule = part.get("overhang") or part.get("draw")
    return f"{rule['broken_share']:.2%}" if rule else ""


def rule_prices(runs):
    yield "Rule", "Compliance of the part", "Price", "Surface that breaks the rule"
    plain = None
    for number, (name, rule) in enumerate(RULES.items()):
        tables = CANTILEVER | {"optimize": {"objective": "compliance", "max_volume": 0.25} | rule}
        changes = (f"{key}={inline(table)}" for key, table in tables.items())
        part = example(runs, "cantilever-3d", f"rule-{number}", *changes, "part.check=true")["part"]
        plain = plain or part["compliance"]
        price = f"{part['compliance'] / plain - 1:+.0%}" if rule else ""
        yield name, f"{part['compliance']:.4g}", price, broken_share(part)


def rule_examples(runs):
    yield "Example", "Limit", "The part's factor", "Surface that breaks the rule", "Minutes", "GB"
    for name in ("printed-arm", "moulded-arm"):
        part = (run := example(runs, name))["part"]
        (limit,) = (each["limit"] for each in part["limits"] if each["key"] == "min_load_factor")
        factor = f"{part['load_factors'][0]:.4g}"
        yield f"`{name}`", f"{limit:g}", factor, broken_share(part), *cost_of(run)


TABLES = [rule_prices, rule_examples]
