"""The tables of docs/performance.md for the matrix-free engine. Run them on an idle machine.

Each figure comes from `bucklex run` itself, so the first release is measured in the same way.
"""

import csv
import io
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path
from timeit import repeat

import numpy as np
import psutil
from threadpoolctl import threadpool_limits

from examples import EXAMPLES, HERE, ONE_THREAD
from large import saved_design

RELEASE = "7a0b83a"
STIFFEST = """
mesh = { size = [2, 1, 1], cells = [128, 64, 64] }
material = { young = 1, poisson = 0.3 }
support = { where = { x = 0 } }
load = { where = { x = 2, z = [0, 0.05] }, force = [0, 0, -1] }
buckling = { modes = 0 }
optimize = { objective = "compliance", max_volume = 0.12 }
"""
CANTILEVER = EXAMPLES / "cantilever-3d-full.toml"


def released(scratch):
    if not (folder := scratch / RELEASE).exists():
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=HERE.parent)
        tarfile.open(fileobj=io.BytesIO(archive)).extractall(folder, filter="data")  # noqa: SIM115
    return folder


def iterations(scratch, case, count, *settings, ranks=1, code=HERE.parent):
    """The history's rows after the first, which includes set-up, and the peak GB of any rank."""
    folder = Path(tempfile.mkdtemp(dir=scratch))
    launcher = [Path(sys.executable).with_name("mpiexec"), "-n", str(ranks), sys.executable]
    options = [f"--set={setting}" for setting in settings]
    job = psutil.Popen(
        [*launcher, "-m", "bucklex", "run", case, "-o", folder, *options],
        env=ONE_THREAD | {"PYTHONPATH": f"{code}/app:{code}/forms"},
        stdout=subprocess.DEVNULL,
    )
    history = folder / "history.csv"
    while not history.exists() or len(history.read_text().splitlines()) <= count:
        assert job.poll() is None, "the run has ended"
        time.sleep(0.3)
    processes = job.children(recursive=True)
    statuses = [Path(f"/proc/{process.pid}/status").read_text() for process in processes]
    for process in (job, *processes):  # Its final analysis is not what is timed.
        process.kill()
    job.wait()
    rows = list(csv.DictReader(history.read_text().splitlines()))[1:count]
    return rows, max(int(status.split("VmHWM:")[1].split()[0]) for status in statuses) * 1024 / 1e9


def seconds(rows):
    return np.mean([float(row["seconds"]) for row in rows])


def voxels(scratch):
    (stiffest := scratch / "stiffest.toml").write_text(STIFFEST)
    start = saved_design("cantilever-3d", [136, 48, 96], scratch)
    late = f"design.initial={start}", "optimize.beta=8", "optimize.move=0.02"
    yield "Case", "Ranks", "Seconds", "First release", "Speed", "GB a rank", "First release", "Gap"
    for name, column, ranks, *run in [
        ("Compliance, 128 x 64 x 64", "compliance", 2, stiffest, 4),
        ("Buckling, first designs", "load_factor", 1, CANTILEVER, 2),
        ("Buckling, nearly finished", "load_factor", 1, CANTILEVER, 2, *late),
    ]:
        (old, old_memory), (new, memory) = (
            iterations(scratch, *run, ranks=ranks, code=code)
            for code in (released(scratch), HERE.parent)
        )
        gap = abs(float(new[-1][column]) / float(old[-1][column]) - 1)
        times = f"{seconds(new):.1f}", f"{seconds(old):.1f}", f"{seconds(old) / seconds(new):.1f}"
        yield name, ranks, *times, f"{memory:.2f}", f"{old_memory:.2f}", f"{gap:.0e}"


def voxel_growth(scratch):
    yield "Cells", "Million unknowns", "Ranks", "Seconds", "GB a rank"
    for cells, ranks in [((108, 40, 76), 1), ((236, 84, 164), 1), ((236, 84, 164), 2)]:
        settings = f"mesh.cells={list(cells)}", "buckling.modes=6", "buckling.max_modes=6"
        rows, memory = iterations(scratch, CANTILEVER, 3, *settings, ranks=ranks)
        size = " x ".join(map(str, cells)), f"{3e-6 * np.prod(np.add(cells, 1)):.1f}"
        yield *size, ranks, f"{seconds(rows):.1f}", f"{memory:.1f}"


def voxel_kernels(_scratch):
    from bucklex.discretization.voxel.kernels import call

    box, random = np.array([65, 65, 65]), np.random.default_rng(0)
    # In each cell: two transforms, the blocks, the weights and the sums; or the whole matrix.
    operations = {"mirrored": 2 * 72 + 8 * 15 + 24 + 24, "dense": 24 * 47 + 24 + 24}
    yield "Kernel", "Precision", "Nanoseconds a cell", "GFlop/s", "Of the peak"
    for precision in (np.float32, np.float64):
        x, y, weights, square = (
            random.random(shape).astype(precision)
            for shape in (3 * box.prod(), 3 * box.prod(), box.prod(), (2000, 2000))
        )
        with threadpool_limits(1):
            peak = 16 / min(repeat(lambda: square @ square, number=1, repeat=5))  # noqa: B023
        for name, count in operations.items():
            arguments = f"add_{name}_product", box, square, weights, 1.0, x, y
            each = min(repeat(lambda: call(*arguments), number=1, repeat=100)) / box.prod()  # noqa: B023
            rate = count / each / 1e9
            share = f"{rate / peak:.0%} of {peak:.0f}"
            yield name, precision.__name__, f"{1e9 * each:.1f}", f"{rate:.0f}", share


TABLES = [voxels, voxel_growth, voxel_kernels]
