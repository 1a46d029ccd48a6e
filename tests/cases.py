"""Small cases, as tables, and ways to run them."""

import csv
import json
import os
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import tomli_w

import bucklex
from bucklex.analysis.buckling.aggregate import Aggregate
from bucklex.analysis.solution import ModeRequest, solve
from bucklex.commands.export import export_run
from bucklex.commands.steps.prepare import prepare
from bucklex.discretization.density import Penalties
from bucklex.discretization.discretize import discretize
from bucklex.optimize.taylor import gradient_order
from bucklex.responses.load_factor import LoadFactor
from bucklex.responses.registry import responses_of
from bucklex.responses.response import Aggregation
from bucklex.solvers.eigen.block import Accuracy
from bucklex.store.fields import read_design

ROOT = Path(__file__).parents[1]
MPIEXEC = str(Path(sys.executable).with_name("mpiexec"))
NO_PICTURES = {"pictures": False}
NO_PART = {"check": False}  # A test that is about the model alone says so with this.
FEW_STEPS = {"shape_iterations": 4}  # And one that is not about the part's shape, with this.
CUBIC = Penalties(3, 3)


def column(cells=(30, 15), **tables):
    """The column of Ferrari, Sigmund and Guest (2021)."""
    return {
        "mesh": {"size": [2.0, 1.0], "cells": list(cells), "element": "linear"},
        "material": {"young": 1.0, "poisson": 0.3},
        "support": [{"where": {"x": 0}}],
        "load": [{"where": {"x": 2, "y": [0.4667, 0.5333]}, "force": [-1e-3, 0]}],
        "buckling": {"modes": 4},
        "output": NO_PICTURES,
    } | tables


def bar(size, cells, force=-1.0, element=None, **tables):
    """Clamped at x = 0, and loaded along its length at the other end. In 2D it is linear."""
    element = element or ("linear" if len(size) == 2 else None)
    return {
        "mesh": {"size": size, "cells": cells} | ({"element": element} if element else {}),
        "material": {"young": 1.0, "poisson": 0.3},
        "support": [{"where": {"x": 0}}],
        "load": [{"where": {"x": size[0]}, "force": [force] + [0] * (len(size) - 1)}],
        "buckling": {"modes": 2},
        "output": NO_PICTURES,
    } | tables


def two_stages(first=8, second=12, **keys):
    common = {"max_compliance_ratio": 2.5, "filter_radius": 0.11, **keys}
    beta = {"start": 2, "end": 6, "step": 2, "every": 4}
    return [
        {"objective": "volume", "iterations": first, **common},
        {"objective": "buckling", "max_volume": 0.4, "iterations": second, "beta": beta, **common},
    ]


def run(tables, output, **options):
    """An analysis is solved only once, unless its tables state `mesh.accuracy`."""
    if not tables.get("optimize") and isinstance(tables.get("mesh"), dict):
        tables = tables | {"mesh": {"accuracy": "unchecked"} | tables["mesh"]}
    return bucklex.run(bucklex.Case(**tables), output, quiet=True, **options)


def export(result, name, quadratic=False):
    path = result.output / name
    export_run(result.output, path, quadratic=quadratic, overwrite=False)
    return path


def model_of(tables, extensions=()):
    return prepare(bucklex.Case(**tables), extensions)


def discretized(tables, extensions=()):
    return closing(discretize(model_of(tables, extensions)))


def solved(discretization, density, start=None, **options):
    """`density` is a number, or an array for the whole box."""
    cells = discretization.model.cells
    owned = np.broadcast_to(np.ravel(density), cells.count)[cells.indices].astype(float)
    return solve(discretization, owned, CUBIC, start, **options)


def aggregated(discretization, density, sharpness, check=True, start=None):
    """The solution and the gradient of the KS aggregate, as accurate as in an iteration."""
    ks = Aggregate(sharpness)
    count = discretization.model.case.buckling.modes
    modes = ModeRequest(count, Accuracy(ks.importance, 1e-3, check, search=check))
    solution = solved(discretization, density, start, modes=modes)
    return solution, LoadFactor()(solution, Aggregation(ks, 8)).gradient


def order_of(name, discretization, design=None):
    """Of the Taylor test of that response, in the case's first stage."""
    model = discretization.model
    response = responses_of(model)[name]
    return gradient_order(response, discretization, model.case.optimize[0], design)


def dense_pencil(solution):
    """K and G. One rank only."""
    (case,) = solution.load_cases
    geometric = solution.discretization.geometric_stiffness(case.name)
    operators = (
        solution.linear.system().operator,
        geometric.operator(solution.design, case.displacement),
    )
    return [operator.matrix[:, :] for operator in operators]


def write_case(path, tables):
    path.write_text(tomli_w.dumps(tables), encoding="utf-8")
    return path


def command_line(*arguments, ranks=1, patch=None):
    """`patch` is Python that runs on every rank first, to plant a fault."""
    launcher = [MPIEXEC, "-n", str(ranks)] if ranks > 1 else []
    program = (
        ["-c", f"{patch}\nfrom bucklex.cli import main; main()"] if patch else ["-m", "bucklex"]
    )
    return [*launcher, sys.executable, *program, *map(str, arguments)]


def command(*arguments, ranks=1, patch=None, env=None, **options):
    """Runs bucklex under a time-out."""
    return subprocess.run(
        command_line(*arguments, ranks=ranks, patch=patch),
        capture_output=True,
        text=True,
        timeout=300,
        env={key: value for key, value in (os.environ | (env or {})).items() if value is not None},
        stdin=subprocess.DEVNULL,
        **options,
    )


def succeed(*arguments, **options):
    done = command(*arguments, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def assert_one_error(done, status, *words):
    errors = [line for line in done.stderr.splitlines() if line.startswith("error:")]
    assert (done.returncode, len(errors)) == (status, 1), done.stderr
    assert "Traceback" not in done.stderr
    assert all(word in errors[0] for word in words), errors[0]


def summary_of(path):
    return json.loads((path / "summary.json").read_text())


def history_of(path, name="history.csv"):
    with (path / name).open() as file:
        return [
            {key: float(text or "nan") for key, text in row.items()} for row in csv.DictReader(file)
        ]


def warnings_of(result):
    return " ".join(result.summary["warnings"])


def assert_same_run(path, other, tolerance=1e-4):
    keys = ("stage", "iteration", "volume_fraction", "compliance")
    tables = [[[row[key] for key in keys] for row in history_of(p)] for p in (path, other)]
    np.testing.assert_allclose(*tables, rtol=tolerance)
    np.testing.assert_allclose(
        *(summary_of(p)["load_factors"] for p in (path, other)), rtol=tolerance
    )
    np.testing.assert_allclose(*(read_design(p).density for p in (path, other)), atol=tolerance)


def cantilever(cells, load, **tables):
    """That of Han, Xu and Liu (2021), with `load` as P L^2 / EI."""
    force = load * 3e9 * 50**3 / 12 / 200**2
    return {
        "mesh": {"size": [200, 50], "cells": list(cells), "element": "linear"}
        | {"whole_facets": True},
        "material": {"young": 3e9, "poisson": 0.4},
        "support": [{"where": {"x": 0}}],
        "load": [{"where": {"x": 200, "y": [18, 32]}, "force": [0, -force]}],
        "buckling": {"modes": 0},
        "output": NO_PICTURES,
    } | tables
