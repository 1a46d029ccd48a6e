"""Checkpoints: signals, kills, other rank counts, and changes of the case."""

import json
import os
import random
import signal
import subprocess
import time
from contextlib import suppress

import numpy as np
import psutil
import pytest

import bucklex
from bucklex.optimize.loop import Optimization
from cases import (
    NO_PART,
    assert_one_error,
    assert_same_run,
    bar,
    column,
    command,
    command_line,
    history_of,
    run,
    succeed,
    summary_of,
    two_stages,
    write_case,
)
from meshes import grid_file

LONG = column(
    part=NO_PART,
    optimize=two_stages(15, 45, tolerance=0),
    output={"pictures": False, "checkpoint_every": 3},
)
SLOWED = """
import time, bucklex.optimize.loop as loop
iterate = loop.Optimization.iterate
loop.Optimization.iterate = lambda self: (time.sleep(0.1), iterate(self))[1]
"""


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return run(LONG, tmp_path_factory.mktemp("unbroken")).output


def start(tmp_path, ranks):
    """Returns once the run has done an iteration."""
    case = write_case(tmp_path / "case.toml", LONG)
    arguments = command_line(
        "run", case, "-o", tmp_path / "out", "--resume", ranks=ranks, patch=SLOWED
    )
    process = subprocess.Popen(
        arguments, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    )
    assert any(line.startswith("stage") for line in process.stdout)
    return process


def test_kills_on_changing_rank_counts_lose_nothing(tmp_path, unbroken):
    moments, kills = random.Random(4), 6
    for kill in range(kills):
        with start(tmp_path, ranks=1 + kill % 3) as process:
            while kill == kills - 1 and not (tmp_path / "out/checkpoint.npz").exists():
                assert process.poll() is None
                time.sleep(0.02)
            time.sleep(moments.uniform(0, 0.6))
            family = [
                psutil.Process(process.pid),
                *psutil.Process(process.pid).children(recursive=True),
            ]
            for member in reversed(family):
                kill_quietly(member)
        assert not (tmp_path / "out/summary.json").exists()
        while any(is_alive(member) for member in family):
            time.sleep(0.02)
    assert (
        "Resuming after"
        in succeed("run", tmp_path / "case.toml", "-o", tmp_path / "out", "--resume").stdout
    )
    assert_same_run(tmp_path / "out", unbroken)
    assert len(history_of(tmp_path / "out", "modes.csv")) == len(history_of(unbroken, "modes.csv"))


def kill_quietly(process):
    with suppress(psutil.NoSuchProcess):
        process.kill()


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


@pytest.mark.long
@pytest.mark.parametrize(
    ("number", "ranks", "target"),
    [
        (signal.SIGINT, 1, "launcher"),
        (signal.SIGINT, 2, "launcher"),
        (signal.SIGTERM, 2, "launcher"),
        (signal.SIGTERM, 2, "one rank"),
    ],
)
def test_a_signal_saves_the_run_and_gives_its_exit_status(
    tmp_path, unbroken, number, ranks, target
):
    with start(tmp_path, ranks) as process:
        descendants = psutil.Process(process.pid).children(recursive=True)
        os.kill(descendants[-1].pid if target == "one rank" else process.pid, number)
        output = process.communicate(timeout=60)[0]
    assert output.count("--resume") == 1, output
    assert process.returncode == 128 + number
    summary = summary_of(tmp_path / "out")
    assert summary["status"] == "interrupted"
    assert summary["compliance"] == history_of(tmp_path / "out")[-1]["compliance"]
    run(LONG, tmp_path / "out", resume=True)
    assert_same_run(tmp_path / "out", unbroken)


@pytest.mark.parallel
@pytest.mark.parametrize("element", ["linear", "quadratic"])
def test_a_finished_run_can_be_extended(folder, element):
    def tables(iterations):
        mesh = {"size": [2, 1], "cells": [22, 11], "element": element}
        return column(mesh=mesh, part=NO_PART, optimize=two_stages(4, iterations))

    run(tables(9), folder / "whole")
    run(tables(3), folder / "parts")
    run(tables(3), folder / "parts", resume=True)
    run(tables(9), folder / "parts", resume=True)
    assert_same_run(folder / "parts", folder / "whole", 1e-6)


@pytest.mark.parallel
def test_a_changed_model_is_refused(folder):
    """test_records.py has the other kinds of change."""
    run(column(part=NO_PART, optimize=two_stages(1, 1)), folder)
    for change, message in (
        (
            {"mesh": {"size": [2, 1], "cells": [45, 15], "element": "linear"}},
            "mesh.cells has changed",
        ),
        ({"optimize": two_stages(move=0.1)}, r"optimize\[1\].move"),
        ({"optimize": []}, "number of optimize entries"),
    ):
        with pytest.raises(bucklex.InputError, match=message):
            run(column(part=NO_PART, optimize=two_stages()) | change, folder, resume=True)
    assert summary_of(folder)["status"] == "done"


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return os.mkdir, (str(self.path),)


def test_a_bad_checkpoint_is_refused_and_runs_no_code(tmp_path):
    tables, path = column(part=NO_PART, optimize=two_stages(1, 1)), tmp_path / "checkpoint.npz"
    run(tables, tmp_path)
    whole = path.read_bytes()

    def assert_refused(message):
        with pytest.raises(bucklex.InputError, match=message):
            run(tables, tmp_path, resume=True)

    path.write_bytes(whole[: len(whole) // 2])
    assert_refused("damaged")
    np.savez(path, header=np.array([Trap(tmp_path / "ran")]))
    assert_refused("damaged")
    assert not (tmp_path / "ran").exists()
    np.savez(path, header=np.frombuffer(json.dumps({"format": 3}).encode(), np.uint8))
    assert_refused("later bucklex")


def test_a_changed_mode_count_holds_on_resuming(tmp_path):
    stages = two_stages(2, 2)
    run(column(part=NO_PART, optimize=stages[:1], buckling={"modes": 0}), tmp_path)
    for modes in (3, 5):
        result = run(
            column(part=NO_PART, optimize=stages, buckling={"modes": modes}), tmp_path, resume=True
        )
        assert len(result.load_factors) == modes


def test_a_stage_that_fails_at_once_can_be_changed(tmp_path):
    tie = bar([4, 1], [8, 2], 1.0, material={"young": 1, "poisson": 0})
    first = {"objective": "compliance", "max_volume": 0.5, "iterations": 1}
    with pytest.raises(bucklex.SolverError):
        run(tie | {"optimize": [first, first | {"objective": "buckling"}]}, tmp_path)
    assert len(run(tie | {"optimize": [first, first]}, tmp_path, resume=True).history) == 2


def test_resuming_never_costs_results(tmp_path):
    run(column(), tmp_path / "analysed")
    with pytest.raises(bucklex.InputError, match="nothing to resume"):
        run(column(part=NO_PART, optimize=two_stages()), tmp_path / "analysed", resume=True)
    run(column(part=NO_PART, optimize=two_stages(1, 1)), tmp_path / "done")
    (tmp_path / "done/verification.json").touch()
    run(column(part=NO_PART, optimize=two_stages(1, 1)), tmp_path / "done", resume=True)
    assert (tmp_path / "done/verification.json").exists()


def test_a_signal_stops_a_plain_analysis(tmp_path):
    patch = (
        "import os, bucklex.analysis.statics as s; system = s.LinearStatics.system\n"
        "s.LinearStatics.system = lambda self: (os.kill(os.getpid(), 15), system(self))[1]"
    )
    case = write_case(tmp_path / "case.toml", column())
    assert_one_error(command("run", case, "-o", tmp_path / "out", patch=patch), 143, "SIGTERM")
    assert summary_of(tmp_path / "out")["status"] == "interrupted"


def interrupt_at(iteration, monkeypatch, action):
    iterate = Optimization.iterate

    def interrupted(self):
        if self.progress.iteration + 1 == iteration:
            action()
        return iterate(self)

    monkeypatch.setattr(Optimization, "iterate", interrupted)


def test_an_interrupted_eroded_design_is_still_judged_on_its_load_factor(tmp_path, monkeypatch):
    interrupt_at(2, monkeypatch, lambda: os.kill(os.getpid(), signal.SIGTERM))
    stage = {"objective": "volume", "min_load_factor": 1e4, "min_size": 0.2}
    with pytest.raises(bucklex.Interrupted):
        run(column(part=NO_PART, optimize=stage), tmp_path)
    (limit,) = summary_of(tmp_path)["limits"]
    assert limit["value"] == history_of(tmp_path)[-1]["load_factor"] and not limit["met"]


def test_a_run_cut_off_before_its_first_checkpoint_takes_resume(tmp_path, monkeypatch):
    def second_ctrl_c():
        raise bucklex.Interrupted("stopped by SIGINT.", signal.SIGINT)

    tables = column(part=NO_PART, optimize=two_stages(3, 1))
    with monkeypatch.context() as patch, pytest.raises(bucklex.Interrupted):
        interrupt_at(2, patch, second_ctrl_c)
        run(tables, tmp_path)
    assert len(run(tables, tmp_path, resume=True).history) == 4


def test_a_mesh_file_of_another_size_is_refused(tmp_path):
    stage = {"objective": "compliance", "max_volume": 0.5, "iterations": 1, "filter_radius": 3}

    def scaled(scale):
        path = grid_file(tmp_path / "bar.msh", [4 * scale, scale], [4, 2])
        load = {"where": {"x": [4, 4.04]}, "force": [1, 0]}
        return column(
            mesh={"file": path}, load=load, part=NO_PART, optimize=stage, buckling={"modes": 0}
        )

    run(scaled(1), tmp_path / "out")
    with pytest.raises(bucklex.InputError, match="size of the mesh"):
        run(scaled(1.01), tmp_path / "out", resume=True)
