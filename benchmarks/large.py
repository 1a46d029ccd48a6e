"""The tables of docs/performance.md for multigrid. Run them on an idle machine."""

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy import ndimage

import bucklex
from examples import EXAMPLES, HERE, ONE_THREAD
from speed import baseline


def saved_design(name, cells, folder):
    """The variables of an optimized design, resampled."""
    saved = np.load(HERE / f"{name}.npz")["variables"] / 255
    zoom = np.divide(cells, saved.shape)
    np.save(
        folder / "start.npy", ndimage.zoom(saved, zoom, order=1, grid_mode=True, mode="nearest")
    )
    return str(folder / "start.npy")


def iterate(folder):
    """The worker: runs the case in folder/request.json, and times each iteration's parts."""
    from bucklex.analysis import solution
    from bucklex.optimize.resolution.analysis_mesh import AnalysisMesh
    from timed_run import record, save_problem

    example, changes, iterations = json.loads((folder / "request.json").read_text())
    statics, modes = [], []

    def time_calls(owner, name, seconds):
        method = getattr(owner, name)

        def timed(*arguments, **options):
            began, result = time.perf_counter(), method(*arguments, **options)
            seconds.append(time.perf_counter() - began)
            return result

        setattr(owner, name, timed)

    time_calls(AnalysisMesh, "solve", statics)
    time_calls(solution, "solve_buckling", modes)
    case = bucklex.load_case(EXAMPLES / example, changes)
    marks, designs = record(case, folder, iterations)
    report = {
        "buckling": np.add(statics, modes).tolist(),
        "iteration": np.diff([mark[0] for mark in marks]).tolist(),
        "factors": [design["factors"][0] for design in designs],
        "update": np.diff([mark[1].get("update", 0) for mark in marks]).tolist(),
        "peak_bytes": 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss,
    }
    if designs[0]["model"].dimension == 2:
        save_problem(folder / "problem.npz", designs[-1:])
    (folder / "report.json").write_text(json.dumps(report))


def measure(scratch, example, changes, iterations):
    folder = Path(tempfile.mkdtemp(dir=scratch))
    if (HERE / f"{example}.npz").exists():
        changes = changes | {"design.initial": saved_design(example, changes["mesh.cells"], folder)}
        changes |= {"optimize.beta": 8, "optimize.move": 0.02, "buckling.solver": "multilevel"}
    changes |= {"optimize.iterations": iterations + 1, "solver.skip_void": False}
    (folder / "request.json").write_text(json.dumps([f"{example}-full.toml", changes, iterations]))
    subprocess.run([sys.executable, __file__, folder], check=True, env=ONE_THREAD)
    return json.loads((folder / "report.json").read_text()) | {"folder": folder}


def frame(scratch):
    ours = measure(scratch, "frame", {"mesh.cells": [360, 840], "mesh.element": "linear"}, 5)
    recipe = baseline(ours["folder"] / "problem.npz")
    yield "", "Seconds", "Speed", "Lowest factor"
    slow, fast = recipe["analysis_seconds"], np.median(ours["buckling"][1:])
    yield "The 2021 recipe", f"{slow:.1f}", 1, f"{recipe['lowest'][0]:.5f}"
    yield "Multilevel", f"{fast:.1f}", f"{slow / fast:.1f}", f"{ours['factors'][-1]:.5f}"


def level_set_size(scratch):
    report = measure(scratch, "level-set-3d", {}, 3)
    yield (
        "Iteration",
        "Seconds",
        "Of those, the level set and its sub-problem",
        "Lowest factor",
        "Peak GB",
    )
    columns = (report[key] for key in ("iteration", "update", "factors"))
    for number, (whole, update, factor) in enumerate(zip(*columns, strict=True), start=1):
        share, memory = f"{update:.1f} ({update / whole:.0%})", f"{report['peak_bytes'] / 1e9:.1f}"
        yield number, f"{whole:.0f}", share, f"{factor:.4g}", memory


TABLES = [frame, level_set_size]

if __name__ == "__main__":
    iterate(Path(sys.argv[1]))
