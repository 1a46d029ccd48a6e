"""Exports a 3D design, and compares CalculiX's lowest load factor with ours on the same mesh.

    python benchmarks/calculix.py [RUN_FOLDER]

It needs `ccx` (apt-get install calculix-ccx). Without a folder, it first runs the 3D column.
"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

import bucklex
from examples import EXAMPLES
from examples import bucklex as command


def compare(run, scratch, element):
    job = scratch / element
    command("export", run, job.with_suffix(".inp"), *["--quadratic"] * (element == "quadratic"))
    subprocess.run(["ccx", job.name], cwd=scratch, check=True, stdout=subprocess.DEVNULL)
    theirs = float(re.search(r"^\s+1\s+(\S+)\s*$", job.with_suffix(".dat").read_text(), re.M)[1])

    case = bucklex.load_case(run / "resolved.toml")
    changes = {"mesh": {"file": str(job.with_suffix(".inp")), "element": element}}
    changes |= {f"support.{n + 1}.where": f"support_{n + 1}" for n in range(len(case.support))}
    changes |= {f"load.{n + 1}.where": f"load_{n + 1}" for n in range(len(case.load))}
    changes |= {"optimize": [], "region": [], "probe": [], "design": {}, "output.pictures": False}
    ours = bucklex.run(bucklex.load_case(run / "resolved.toml", changes), job, quiet=True)
    difference = ours.load_factors[0] / theirs - 1
    print(
        f"{element}, {ours.summary['dofs']:,} unknowns: CalculiX {theirs:.6g}, "
        f"bucklex {ours.load_factors[0]:.6g}, difference {difference:+.3%}"
    )
    return abs(difference) < 0.02


def main(scratch):
    run = Path(sys.argv[1]) if sys.argv[1:] else scratch / "run"
    if not sys.argv[1:]:
        command("run", EXAMPLES / "column-3d.toml", "-o", run)
    agree = [compare(run, scratch, element) for element in ("linear", "quadratic")]
    sys.exit(0 if all(agree) else "They differ by more than 2%.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
