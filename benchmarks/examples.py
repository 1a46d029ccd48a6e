"""Runs the examples, and variants of them, for the tables and the gallery."""

import csv
import json
import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

HERE = Path(__file__).parent
EXAMPLES = HERE.parent / "examples"
ONE_THREAD = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
ON_TWO_RANKS = ("hanger", "lug", "mast", "column-3d", "cantilever-3d")


def bucklex(*arguments):
    command = [sys.executable, "-m", "bucklex", *map(str, arguments)]
    subprocess.run(command, check=True, env=ONE_THREAD, capture_output=True)


def extensions_of(name):
    return [f"--extend={code}" for code in [EXAMPLES / f"{name}.py"] if code.exists()]


def example(runs, name, variant="", *settings, may_fail=False):
    """The summary, with its `folder` and `history`. A variant is the example with --set.

    Variants compare models, so they get no part.
    """
    settings = (*settings, *["part.check=false"] * bool(variant))
    folder, case = runs / "-".join(filter(None, [name, variant])), EXAMPLES / f"{name}.toml"
    summary = folder / "summary.json"
    if not (summary.exists() and json.loads(summary.read_text())["status"] == "done"):
        options = [f"--set={setting}" for setting in settings] + extensions_of(name)
        options += ["-n", 2] * (name in ON_TWO_RANKS)
        with suppress(*[subprocess.CalledProcessError] * may_fail):
            bucklex("run", case, "-o", folder, "--overwrite", *options)
    with (folder / "history.csv").open() as lines:
        history = [{k: float(v) for k, v in row.items() if v} for row in csv.DictReader(lines)]
    return json.loads(summary.read_text()) | {"folder": folder, "history": history}
