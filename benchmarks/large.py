"""Multigrid and the multilevel solver at the sizes of Ferrari and Sigmund (2020).

    python benchmarks/large.py [frame] [cantilever] [growth]

Run it on an idle machine. docs/performance.md says what each part measures.
"""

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
from speed import HERE, ONE_THREAD, baseline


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
    from bucklex.analysis.responses import Analysis
    from bucklex.runtime.parallel import IS_ROOT, WORLD
    from timed_run import record, save_problem

    example, changes, iterations = json.loads((folder / "request.json").read_text())
    seconds = {"update": [], "_working_modes": []}

    def time_calls(name):
        method = getattr(Analysis, name)

        def timed(*arguments):
            began, result = time.perf_counter(), method(*arguments)
            seconds[name].append(time.perf_counter() - began)
            return result

        setattr(Analysis, name, timed)

    for name in seconds:
        time_calls(name)
    case = bucklex.load_case(HERE.parent / "examples" / example, changes)
    marks, designs = record(case, folder, iterations)
    report = {
        "static": seconds["update"],
        "buckling": np.add(*seconds.values()).tolist(),
        "iteration": np.diff([mark[0] for mark in marks]).tolist(),
        "factors": [design["factors"].tolist() for design in designs],
        "phases": marks[-1][1],
        "peak_bytes": WORLD.allreduce(1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss),
    }
    if designs[0]["model"].dimension == 2:
        save_problem(folder / "problem.npz", designs[-1:])
    if IS_ROOT:
        (folder / "report.json").write_text(json.dumps(report))


def measure(scratch, name, cells, iterations, ranks=1, **changes):
    folder = Path(tempfile.mkdtemp(dir=scratch))
    changes |= {"mesh.cells": cells, "design.initial": saved_design(name, cells, folder)}
    changes |= {"optimize.beta": 8, "optimize.move": 0.02, "optimize.iterations": iterations + 1}
    changes |= {"buckling.solver": "multilevel"}
    (folder / "request.json").write_text(json.dumps([f"{name}-full.toml", changes, iterations]))
    launcher = [Path(sys.executable).with_name("mpiexec"), "-n", str(ranks)]
    subprocess.run(
        [*launcher, sys.executable, __file__, "iterate", folder], check=True, env=ONE_THREAD
    )
    return json.loads((folder / "report.json").read_text()) | {"folder": folder}


def show(title, report):
    print(f"{title}: peak {report['peak_bytes'] / 1e9:.2f} GB")
    columns = (report[key] for key in ("static", "buckling", "iteration", "factors"))
    for static, buckling, whole, factors in zip(*columns, strict=True):
        print(
            f"  static {static:.1f} s, buckling {buckling:.1f} s ({buckling / static:.2f}x), "
            f"iteration {whole:.1f} s, factors {factors[0]:.7g} to {factors[-1]:.7g}"
        )
    print("  " + ", ".join(f"{name} {s:.1f}" for name, s in report["phases"].items()), flush=True)


def frame(scratch):
    ours = measure(scratch, "frame", [360, 840], 2, **{"mesh.element": "linear"})
    show("Frame, 360 x 840", ours)
    recipe = baseline(ours["folder"] / "problem.npz")
    exact = recipe["lowest"][0]
    print(
        f"The 2021 recipe, on the last of these designs: {recipe['analysis_seconds']:.1f} s, "
        f"{recipe['analysis_seconds'] / ours['buckling'][-1]:.1f} times ours. Exact factor "
        f"{exact:.6g}; ours is {ours['factors'][-1][0] / exact - 1:+.2%}."
    )


def cantilever(scratch):
    show("136 x 48 x 96, 1 rank", measure(scratch, "cantilever-3d", [136, 48, 96], 3))


def growth(scratch):
    for ranks in (1, 2, 8):
        report = measure(scratch, "cantilever-3d", [68, 24, 48], 1, ranks, **{"solver.levels": 3})
        show(f"68 x 24 x 48, {ranks} rank(s)", report)


if __name__ == "__main__":
    if sys.argv[1:2] == ["iterate"]:
        iterate(Path(sys.argv[2]))
    else:
        parts = {part.__name__: part for part in (frame, cantilever, growth)}
        with tempfile.TemporaryDirectory() as name:
            for part in sys.argv[1:] or parts:
                parts[part](Path(name))
