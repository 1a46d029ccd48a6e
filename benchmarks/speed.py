"""The tables of docs/performance.md for the direct solver. Run them on an idle machine."""

import json
import subprocess
import sys
import tempfile
from functools import partial
from itertools import product
from pathlib import Path
from timeit import timeit

import numpy as np

from bucklex import Case, Problem, run
from examples import HERE, ONE_THREAD, bucklex, example

PHASES = ("factorization", "eigensolver", "sensitivities", "assembly")


def ours(folder, along=480, solver="auto", warm_up=5, timed=10, compared=0, ranks=1):
    folder = Path(tempfile.mkdtemp(dir=folder))
    launcher = [Path(sys.executable).with_name("mpiexec"), "-n", ranks]
    command = [
        sys.executable,
        HERE / "timed_run.py",
        folder,
        along,
        solver,
        warm_up,
        timed,
        compared,
    ]
    subprocess.run(list(map(str, launcher + command)), check=True, env=ONE_THREAD)
    return json.loads((folder / "report.json").read_text()) | {"folder": folder}


def baseline(problem):
    """On one BLAS thread, which is its fastest setting."""
    python = HERE.parent / ".venv-baseline/bin/python"
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", python.parents[1]], check=True)
    install = [python, "-m", "pip", "install", "-q", "-r", HERE / "baseline-requirements.txt"]
    if subprocess.run(install, capture_output=True).returncode:
        sys.exit(
            "The baseline needs CHOLMOD: apt-get install g++ libsuitesparse-dev libopenblas-dev"
        )
    return json.loads(
        subprocess.check_output([python, HERE / "baseline.py", problem], env=ONE_THREAD)
    )


def column(folder):
    one, two = ours(folder, compared=3), ours(folder, ranks=2)
    recipe = baseline(one["folder"] / "problem.npz")
    lowest = [factors[0] for factors in one["factors"]]
    np.testing.assert_allclose(
        recipe["lowest"], lowest[:3], rtol=1e-4, err_msg="not the same problem"
    )
    recipe["seconds"] = np.mean(recipe["seconds"])

    yield "", "Seconds", "Speed", "Peak GB", *map(str.capitalize, PHASES), "Errors"
    for name, report in [("The 2021 recipe", recipe), ("One rank", one), ("Two ranks", two)]:
        seconds, memory = report["seconds"], f"{report['peak_bytes'] / 1e9:.2f}"
        phases = [
            f"{report['phases'][phase]:.2f}" if "phases" in report else "" for phase in PHASES
        ]
        errors = "; ".join(f"{error:.0e}" for error in report.get("errors", ()))
        yield name, f"{seconds:.2f}", f"{recipe['seconds'] / seconds:.1f}", memory, *phases, errors


def scaling(folder):
    yield "Cells", "Seconds", "Of those, factorizing", "Peak GB"
    for along in (240, 480, 960):
        report = ours(folder, along, "block", warm_up=1, timed=5)
        figures = report["seconds"], report["phases"]["factorization"], report["peak_bytes"] / 1e9
        yield f"{along} x {along // 2}", *(f"{figure:.2f}" for figure in figures)


def solvers(folder):
    yield "Cells", "Shift-invert", "Block"
    for along in (60, 120, 240):
        seconds = [ours(folder, along, s, 3, 5)["seconds"] for s in ("shift-invert", "block")]
        yield f"{along} x {along // 2}", *(f"{figure:.2f}" for figure in seconds)


def panel(folder):
    yield "Solver", "Modes", "Certified", "Factorizing and eigensolver", "The whole run"
    for solver, modes in product(("shift-invert", "block"), (20, 100)):
        output = folder / f"panel-{solver}-{modes}"
        settings = f"--set=buckling.modes={modes}", f"--set=buckling.solver={solver}"
        bucklex("run", HERE / "panel.toml", "-o", output, "--overwrite", "-n", 2, *settings)
        summary = json.loads((output / "summary.json").read_text())
        seconds, certified = summary["seconds"], "yes" if summary["certified"] else "no"
        solving = seconds["eigensolver"] + seconds["factorization"]
        yield solver, modes, certified, f"{solving:.1f}", f"{seconds['total']:.1f}"


def waves(folder):
    yield "Waves", "Seconds for each", "Weakest factor"
    fine = "mesh.cells=[100,100]", "output.pictures=false"
    search = example(folder, "cell-frame", "fine", *fine)["bloch"]
    yield len(search["waves"]), f"{search['seconds_per_wave']:.2f}", f"{search['load_factor']:.5g}"


def problem(folder):
    stage = {"objective": "buckling", "max_volume": 0.5, "iterations": 30}
    case = Case(
        mesh={"size": [3, 1], "cells": [60, 20]},
        material={"young": 1, "poisson": 0.3},
        support={"where": {"x": 0}},
        load={"where": {"x": 3}, "force": [-1e-3, 0]},
        buckling={"modes": 3, "max_modes": 3},
        optimize=stage,
        part={"check": False},
    )
    random = np.random.default_rng(0)
    seconds = {"that run's densities": [], "random densities": []}
    with Problem(case) as near, Problem(case) as far:

        def solve_too(step):
            """Between the run's iterations, so that all meet the same load on the machine."""
            trials = (near, step.density), (far, random.uniform(0.3, 1, far.shape))
            for times, (each, density) in zip(seconds.values(), trials, strict=True):
                times.append(timeit(partial(each.solve, density), number=1))

        result = run(case, folder / "problem", overwrite=True, quiet=True, callback=solve_too)
    iteration = np.median([row["seconds"] for row in result.history])
    yield "", "Milliseconds", "In iterations"
    yield "An iteration of `run`", f"{1e3 * iteration:.0f}", "1"
    for name, median in zip(seconds, map(np.median, seconds.values()), strict=True):
        yield f"`solve`, of {name}", f"{1e3 * median:.0f}", f"{median / iteration:.2f}"


TABLES = [problem, column, scaling, solvers, panel, waves]
