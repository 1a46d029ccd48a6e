"""Thirty seeded random cases with default settings, each judged on its exported part.

    python benchmarks/random_parts.py FOLDER [NUMBER...]

Each has a real material, and a load of which the solid domain carries five to ten times. A third
of the 2D ones are thin sheets with no guides, and most boxes have a rule about their shape.
A finished run in the folder is used again.
"""

import json
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import tomli_w

from bucklex.case.tables.named_materials import MATERIALS as NAMED_MATERIALS
from calculix import closed_volume, their_figure, their_least_load
from examples import bucklex

SEED = 2021
KINDS = ["2D box"] * 15 + ["2D CAD"] * 6 + ["3D box"] * 5 + ["3D CAD"] * 4
PROBLEMS = ("buckling", "stiff and stable", "light and stable", "buckling", "light and stiff")
MATERIALS = ("aluminium", "steel-s355", "titanium", "nylon")
RULES = {
    2: ({}, {"mirror": ["y"]}, {"min_size": 4}, {"overhang": {"direction": "+x"}}),
    3: ({"mirror": ["z"]}, {"extrude": "z"}, {"draw": "z"}, {"overhang": {"direction": "+x"}}, {}),
}
HEIGHT = 40.0
PLATE = """SetFactory("OpenCASCADE");
Point(1) = {{0, 0, 0}}; Point(2) = {{{length}, {low}, 0}};
Point(3) = {{{length}, {high}, 0}}; Point(4) = {{0, 40, 0}};
For i In {{1:4}}
  Line(i) = {{i, i % 4 + 1}};
EndFor
Curve Loop(1) = {{1:4}}; Plane Surface(1) = {{1}};
Disk(2) = {{{eye}, 20, 0, 4}};
BooleanDifference(3) = {{ Surface{{1}}; Delete; }}{{ Surface{{2}}; Delete; }};
"""
BORE = 'Physical {kind}("bore") = {kind} In BoundingBox{{{eye} - 5, 15, -1, {eye} + 5, 25, 99}};\n'


def box(random, dimension):
    across = int(random.integers(12, 31) if dimension == 2 else random.integers(5, 8))
    aspect = int(random.integers(2, 6 if dimension == 2 else 4))
    size, cells = [aspect * HEIGHT] + [HEIGHT] * (dimension - 1), [across] * dimension
    cells[0] *= aspect
    patch = {axis: [0.35 * HEIGHT, 0.65 * HEIGHT] for axis in "yz"[: dimension - 1]}
    return {"size": size, "cells": cells}, {"x": size[0]} | patch


def cad(random, dimension, script):
    length, taper = float(random.integers(80, 140)), float(random.integers(0, 9))
    text = PLATE.format(length=length, low=taper, high=HEIGHT - taper, eye=length - 12)
    text += "Extrude {0, 0, 20} { Surface{3}; }\n" * (dimension == 3)
    boundary, body = (("Curve", "Surface"), ("Surface", "Volume"))[dimension - 2]
    text += BORE.format(kind=boundary, eye=length - 12)
    script.write_text(f'{text}Physical {body}("body") = {body}{{:}};\n')
    size = random.uniform(1.6, 2.8) if dimension == 2 else random.uniform(4.5, 6)
    return {"file": script.name, "cell_size": round(size, 2)}, "bore"


def stage(random, problem, solid):
    volume, factor = round(random.uniform(0.25, 0.5), 2), round(random.uniform(1.5, 2.5), 1)
    if problem == "buckling":
        return {"objective": "buckling", "max_volume": volume}
    if problem == "stiff and stable":
        return {"objective": "compliance", "max_volume": volume, "min_load_factor": factor}
    stiff = {"objective": "volume", "max_compliance": solid["compliance"] * random.uniform(3, 8)}
    return stiff if problem == "light and stiff" else stiff | {"min_load_factor": factor}


def finished(case, tables, folder):
    summary = folder / "summary.json"
    if not (summary.exists() and json.loads(summary.read_text())["status"] == "done"):
        case.write_text(tomli_w.dumps(tables))
        bucklex("run", case, "-o", folder, "--resume")
    return json.loads(summary.read_text())


def judge(runs, number):
    random, kind = np.random.default_rng([SEED, number]), KINDS[number - 1]
    dimension, problem, case = int(kind[0]), PROBLEMS[number % 5], runs / f"random-{number}.toml"
    mesh, place = (
        box(random, dimension)
        if "box" in kind
        else cad(random, dimension, case.with_suffix(".geo"))
    )
    angle = random.choice([0, 0, 0.3, np.pi / 2])
    force = -np.array([np.cos(angle), np.sin(angle), 0])[:dimension].round(3)
    is_thin = dimension == 2 and number % 3 == 0
    material = {"name": MATERIALS[number // 2 % 4]}
    material |= {"thickness": 2 if is_thin else 10} if dimension == 2 else {}
    rule = RULES[dimension][number % len(RULES[dimension])] if "box" in kind else {}

    def under(load):
        return {
            "units": "mm",
            "mesh": mesh,
            "material": material,
            "support": [{"where": {"x": 0}}],
            "load": [{"where": place, "force": (load * force).tolist()}],
            "buckling": {"out_of_plane": False} if dimension == 2 and not is_thin else {},
            "output": {"pictures": False},
        }

    def solid_under(load, name, **tables):
        quadratic = {"mesh": mesh | {"element": "quadratic"}}
        return finished(case, under(load) | quadratic | tables, runs / f"random-{number}-{name}")

    linear = solid_under(1, "solid", ultimate={"check": False})
    trial = 2 * NAMED_MATERIALS[material["name"]].yield_stress / linear["max_stress"]
    trial = min(trial, *linear.get("out_of_plane", linear)["load_factors"])
    carried = trial * solid_under(trial, "collapse")["ultimate"]["load_factor"]
    load = carried / random.uniform(5, 10)
    limits = stage(random, problem, {"compliance": load**2 * linear["compliance"]}) | rule
    summary = finished(case, under(load) | {"optimize": [limits]}, run := runs / f"random-{number}")
    part, verdict, theirs = summary["part"], "misses", ""
    if summary["feasible"]:
        volume = closed_volume(run / "part.stl") / closed_volume(solid_surface(runs, number))
        theirs = their_least_load(run)
        holds = theirs >= 0.999 and volume <= 1.002 * limits.get("max_volume", 1)
        if least := limits.get("min_load_factor"):
            holds &= their_figure(run)[1] >= 0.995 * least
        verdict, theirs = (
            "meets" if holds else "FALSE",
            "yes" if theirs >= 0.999 else f"{theirs:.3g}",
        )
    found, seconds = part["ultimate"] or {"load_factor": 0}, summary["seconds"]
    return (
        *(number, kind + ", thin" * is_thin, material["name"], problem, "".join(rule)),
        *(
            part["corrections"],
            "≥ " * found.get("is_lower_bound", 0) + f"{found['load_factor']:.3g}",
        ),
        *(theirs, verdict, f"{seconds.get('ultimate', 0):.0f} of {seconds['total']:.0f}"),
    )


def solid_surface(runs, number):
    folder = runs / f"random-{number}-solid"
    bucklex("export", folder, folder / "solid.stl", "--overwrite")
    return folder / "solid.stl"


def random_rows(runs, numbers=()):
    yield (
        *("Case", "Domain", "Material", "Problem", "Rule", "Corrections", "Ultimate factor"),
        *("Carried in CalculiX", "Verdict", "Seconds for that factor"),
    )
    with ThreadPoolExecutor(2) as pool:
        yield from pool.map(lambda number: judge(runs, number), numbers or range(1, len(KINDS) + 1))


if __name__ == "__main__":
    (folder := Path(sys.argv[1])).mkdir(parents=True, exist_ok=True)
    for row in random_rows(folder, list(map(int, sys.argv[2:]))):
        print(*row, sep=" | ", flush=True)
