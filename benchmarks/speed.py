"""Times bucklex beside the 2021 recipe. Run it on an idle machine.

    python benchmarks/speed.py [column] [scaling] [solvers] [panel]

The default is `column`. docs/performance.md says what each part measures.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent
ONE_THREAD = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}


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

    print("480 x 240 column, 12 modes; factors", np.round(one["factors"][0], 2))
    print(f"{'':18}{'s/iteration':>12}{'speed':>8}{'peak GB':>9}")
    for name, report in [
        ("2021 recipe", recipe),
        ("bucklex, 1 rank", one),
        ("bucklex, 2 ranks", two),
    ]:
        speed = recipe["seconds"] / report["seconds"]
        print(f"{name:18}{report['seconds']:12.2f}{speed:7.1f}x{report['peak_bytes'] / 1e9:9.2f}")
    print(f"The recipe takes {recipe['compliance_seconds']:.2f} s for compliance alone.")
    print("Worst errors: lowest factor {:.1e}, gradient {:.1e}.".format(*one["errors"]))
    for report in (one, two):
        print(", ".join(f"{name} {s:.2f}" for name, s in report["phases"].items() if s > 0.005))


def scaling(folder):
    print(f"{'cells':>10}{'s/iteration':>13}{'factorizing':>13}{'peak GB':>9}")
    for along in (240, 480, 960):
        report = ours(folder, along, "block", warm_up=1, timed=5)
        seconds = report["seconds"], report["phases"]["factorization"]
        cells = f"{along} x {along // 2}"
        print(f"{cells:>10}{seconds[0]:13.2f}{seconds[1]:13.2f}{report['peak_bytes'] / 1e9:9.2f}")


def solvers(folder):
    print(f"{'cells':>10}{'shift-invert':>14}{'block':>8}")
    for along in (60, 120, 240):
        seconds = [ours(folder, along, s, 3, 5)["seconds"] for s in ("shift-invert", "block")]
        print(f"{f'{along} x {along // 2}':>10}{seconds[0]:14.2f}{seconds[1]:8.2f}")


def panel(folder):
    print(f"{'modes':>7}{'seconds':>9}{'a mode':>8}  certified, lowest, highest")
    for modes in (20, 100):
        output = folder / str(modes)
        command = [sys.executable, "-m", "bucklex", "run", HERE / "panel.toml", "-o", output]
        command += ["--set", f"buckling.modes={modes}"]
        subprocess.run(command, check=True, env=ONE_THREAD, stdout=subprocess.DEVNULL)
        summary = json.loads((output / "summary.json").read_text())
        seconds = summary["seconds"]["eigensolver"] + summary["seconds"]["factorization"]
        first, *_, last = summary["load_factors"]
        figures = f"{summary['certified']}, {first:.6g}, {last:.6g}"
        print(f"{modes:7}{seconds:9.1f}{seconds / modes:8.2f}  {figures}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (column, scaling, solvers, panel)}
    with tempfile.TemporaryDirectory() as scratch:
        for name in sys.argv[1:] or ["column"]:
            parts[name](Path(scratch))
            sys.stdout.flush()
