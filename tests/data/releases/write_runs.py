"""Writes the archive of one release's run folders. Its imports are those of releases up to 0.2.0.

    git archive COMMIT | tar -x -C DIR
    PYTHONPATH=DIR/app:DIR/forms python write_runs.py NAME [KIND]...

NAME.tar.xz then has a folder KIND/STATE for each case in cases/ and each state that the release
can reach with it. An archive is never written again: users have folders like those in it.
"""

import os
import shutil
import signal
import sys
import tarfile
import tempfile
from pathlib import Path
from unittest.mock import patch

from bucklex.jobs.verify import verify_run

import bucklex
from bucklex.optimize import loop

HERE = Path(__file__).absolute().parent
# The optimization of the run, and its iteration, in which the signal comes. A correction is the
# second optimization.
STOPS = {"finished": None, "in-a-stage": (1, 3), "in-a-correction": (2, 2)}


def loop_of(case):
    if case.periodic:
        from bucklex.optimize.cell_loop import CellOptimization

        return CellOptimization
    return loop.Optimization


def is_stopped(case, folder, stop):
    """Runs the case, and tells whether it came as far as the signal."""
    iterate, optimizations = loop_of(case).iterate, []

    def signalling(self):
        if self not in optimizations:
            optimizations.append(self)
        if (len(optimizations), self.progress.iteration + 1) == stop:
            os.kill(os.getpid(), signal.SIGTERM)
        return iterate(self)

    with patch.object(loop_of(case), "iterate", signalling):
        try:
            bucklex.run(case, folder, quiet=True)
        except bucklex.Interrupted:
            return True
    return False


def write_states(file, folder):
    case = bucklex.load_case(file)
    if not case.optimize:
        bucklex.run(case, folder / "finished", quiet=True)
        return
    is_stopped(case, folder / "finished", None)
    if not case.periodic:
        verify_run(folder / "finished", threshold=0.5, thicken=False, nonlinear=False)
    assert is_stopped(case, folder / "in-a-stage", STOPS["in-a-stage"])
    corrections = folder / "finished/corrections.csv"
    if corrections.exists() and "\n1,2," in corrections.read_text():
        assert is_stopped(case, folder / "in-a-correction", STOPS["in-a-correction"])


def main(name, *kinds):
    with (
        tempfile.TemporaryDirectory() as work,
        tarfile.open(HERE / f"{name}.tar.xz", "x:xz") as tar,
    ):
        os.chdir(work)
        shutil.copytree(HERE / "cases", "cases")
        for kind in kinds or sorted(file.stem for file in HERE.glob("cases/*.toml")):
            try:
                write_states(f"cases/{kind}.toml", Path(kind))
            except bucklex.InputError as refusal:
                print(f"{kind} is refused: {refusal}")
                continue
            tar.add(kind, filter=lambda entry: None if entry.name.endswith(".html") else entry)
            print(kind, *sorted(state.name for state in Path(kind).iterdir()), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
