"""Optimizes the GE jet engine bracket on two ranks, and has CalculiX find its stress.

    python benchmarks/ge_bracket.py ENVELOPE.step [FOLDER]

A finished run in the folder is used again. It writes its table into the docs.
"""

import json
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from subprocess import Popen

import psutil

from calculix import closed_volume, their_stresses
from examples import HERE, ONE_THREAD
from tables import markdown, publish


def optimize(envelope, folder):
    """The minutes on the clock, and the most memory that all its processes held at once."""
    command = [sys.executable, "-m", "bucklex", "run", HERE / "ge-bracket.toml", "-n", "2"]
    command += ["-o", folder, "--overwrite", f"--set=mesh.file={json.dumps(str(envelope))}"]
    began, most, run = time.monotonic(), 0, Popen(command, env=ONE_THREAD)
    while run.poll() is None:
        most = max(most, sum(map(resident, psutil.Process().children(recursive=True))))
        time.sleep(0.5)
    if run.returncode:
        sys.exit("The run failed.")
    return {"minutes": (time.monotonic() - began) / 60, "gigabytes": most / 1e9}


def resident(process):
    try:
        return process.memory_info().rss
    except psutil.Error:
        return 0


def main(envelope, folder="results/ge-bracket"):
    folder = Path(folder).resolve()
    if not (cost := folder.with_suffix(".json")).exists():
        cost.parent.mkdir(parents=True, exist_ok=True)
        cost.write_text(json.dumps(optimize(Path(envelope).resolve(), folder)))
    part = json.loads((folder / "summary.json").read_text())["part"]
    closed_volume(folder / "part.stl")
    with ThreadPoolExecutor(2) as pool:
        checks = list(pool.map(lambda times: their_stresses(folder, times), (1, 4 / 3)))
    rows = [
        ("Solver", "Cells", *(f"`{name}`" for name in part["cases"])),
        (
            "bucklex",
            f"{part['cells']:,}",
            *(f"{c['max_stress']:.0f}" for c in part["cases"].values()),
        ),
        *(("CalculiX", f"{cells:,}", *(f"{s:.0f}" for s in peaks)) for cells, peaks in checks),
    ]
    text = (
        "The part is {verdict}, and weighs {grams:.0f} g in {bodies} body. The run takes "
        "{minutes:.0f} minutes and {gigabytes:.1f} GB.\n\n"
    ).format(
        verdict="feasible" if part["feasible"] else "INFEASIBLE",
        grams=1e6 * part["mass"],
        bodies=part["bodies"],
        **json.loads(cost.read_text()),
    )
    print(text + markdown(rows))
    publish("ge_bracket", text + markdown(rows))


if __name__ == "__main__":
    main(*sys.argv[1:])
