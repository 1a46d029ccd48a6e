"""Runs the examples, and variants of them, for the tables and the gallery."""

import csv
import json
import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from subprocess import DEVNULL

HERE = Path(__file__).parent
EXAMPLES, PROBLEMS = HERE.parent / "examples", HERE / "problems"
ONE_THREAD = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
ONE_THREAD["BUCKLEX_FAST_BLAS"] = "1"  # Our scripts are timed as the command runs.
ON_TWO_RANKS = ("hanger", "lug", "mast", "column-3d", "cantilever-3d")


def bucklex(*arguments):
    """Returns the processor time of all its processes, and the peak memory of the largest."""
    command = [sys.executable, "-m", "bucklex", *map(str, arguments)]
    child = subprocess.Popen(command, env=ONE_THREAD, stdout=DEVNULL, stderr=DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise subprocess.CalledProcessError(status, command)
    return {"minutes": (usage.ru_utime + usage.ru_stime) / 60, "gigabytes": usage.ru_maxrss / 1e6}


def cost_of(run):
    return f"{run['minutes']:.1f}", f"{run['gigabytes']:.1f}"


def inline(value):
    """As the value of a --set."""
    return json.dumps(value, separators=(",", "="))


def extensions_of(name):
    return [f"--extend={code}" for code in [EXAMPLES / f"{name}.py"] if code.exists()]


def example(runs, name, variant="", *settings, may_fail=False):
    """The summary, with `folder`, `history`, `minutes` and `gigabytes`.

    A variant is the example with --set. Variants compare models, so they get no part unless
    they ask for one.
    """
    settings = (*["part.check=false"] * bool(variant), *settings)
    folder = runs / "-".join(filter(None, [name, variant]))
    case = next(path for each in (EXAMPLES, PROBLEMS) for path in each.glob(f"{name}.toml"))
    summary, cost = folder / "summary.json", runs / f"{folder.name}.json"
    if not (summary.exists() and json.loads(summary.read_text())["status"] == "done"):
        options = [f"--set={setting}" for setting in settings] + extensions_of(name)
        options += ["-n", 2] * (name in ON_TWO_RANKS)
        with suppress(*[subprocess.CalledProcessError] * may_fail):
            cost.write_text(json.dumps(bucklex("run", case, "-o", folder, "--overwrite", *options)))
    with (folder / "history.csv").open() as lines:
        history = [{k: float(v) for k, v in row.items() if v} for row in csv.DictReader(lines)]
    measured = json.loads(cost.read_text()) if cost.exists() else {}
    return json.loads(summary.read_text()) | measured | {"folder": folder, "history": history}
