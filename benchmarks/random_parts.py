"""Thirty seeded random cases with default settings, each judged on its exported part.

    python benchmarks/random_parts.py FOLDER [NUMBER...]

The limits are shares of what the solid domain has. A finished run in the folder is used again.
"""

import json
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import tomli_w

from calculix import closed_volume, their_figure
from examples import bucklex

SEED = 2021
KINDS = ["2D box"] * 15 + ["2D CAD"] * 6 + ["3D box"] * 5 + ["3D CAD"] * 4
PROBLEMS = ("buckling", "stiff and stable", "light and stable", "buckling", "light and stiff")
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
    volume, factor = round(random.uniform(0.25, 0.5), 2), solid["load_factors"][0]
    if problem == "buckling":
        return {"objective": "buckling", "max_volume": volume}
    if problem == "stiff and stable":
        least = factor * volume**2 * random.uniform(0.4, 0.8)
        return {"objective": "compliance", "max_volume": volume, "min_load_factor": least}
    stiff = {"objective": "volume", "max_compliance": solid["compliance"] * random.uniform(2, 4)}
    if problem == "light and stiff":
        return stiff
    return stiff | {"min_load_factor": factor * random.uniform(0.1, 0.3)}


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
    force = (-(200, 4000)[dimension - 2] * np.array([np.cos(angle), np.sin(angle), 0])).round(3)
    tables = {
        "mesh": mesh,
        "material": {"young": 70e3, "poisson": 0.3},
        "support": [{"where": {"x": 0}}],
        "load": [{"where": place, "force": force[:dimension].tolist()}],
        "output": {"pictures": False},
    }
    quadratic = {"mesh": mesh | {"element": "quadratic"}}
    solid = finished(case, tables | quadratic, runs / f"random-{number}-solid")
    # The load at which the solid domain has a factor of 100.
    scale = solid["load_factors"][0] / 100
    tables["load"][0]["force"] = (scale * force[:dimension]).tolist()
    solid |= {"load_factors": [100], "compliance": scale**2 * solid["compliance"]}
    limits = stage(random, problem, solid)
    summary = finished(case, tables | {"optimize": [limits]}, run := runs / f"random-{number}")
    part, (ours, theirs) = summary["part"], their_figure(run)
    volume = closed_volume(run / "part.stl") / closed_volume(solid_surface(runs, number))
    holds = theirs >= 0.995 * limits.get("min_load_factor", 0)
    holds &= volume <= 1.002 * limits.get("max_volume", 1)
    verdict = ("meets" if holds else "FALSE") if part["feasible"] else "misses"
    return (
        *(number, kind, f"{summary['cells']:,}", problem, part["corrections"], part["bodies"]),
        *(f"{summary['load_factors'][0]:.4g}", f"{ours:.4g}", f"{theirs:.4g}", verdict),
    )


def solid_surface(runs, number):
    folder = runs / f"random-{number}-solid"
    bucklex("export", folder, folder / "solid.stl", "--overwrite")
    return folder / "solid.stl"


def random_rows(runs, numbers=()):
    yield (
        *("Case", "Domain", "Cells", "Problem", "Corrections", "Bodies"),
        *("Model's factor", "Part's", "CalculiX", "Verdict"),
    )
    with ThreadPoolExecutor(2) as pool:
        yield from pool.map(lambda number: judge(runs, number), numbers or range(1, len(KINDS) + 1))


if __name__ == "__main__":
    (folder := Path(sys.argv[1])).mkdir(parents=True, exist_ok=True)
    for row in random_rows(folder, list(map(int, sys.argv[2:]))):
        print(*row, sep=" | ", flush=True)
