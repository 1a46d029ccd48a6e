"""Launchers, memory limits, folders, and runs that repeat to the last digit."""

import numpy as np
import pytest

import bucklex
from bucklex.runtime.memory import group_limits
from cases import NO_PART, assert_one_error, bar, column, command, history_of, succeed, write_case


@pytest.mark.parametrize("name", ["OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS"])
def test_a_launcher_of_another_mpi_library_is_refused(tmp_path, name):
    case = write_case(tmp_path / "case.toml", column())
    done = command("run", case, "-o", tmp_path / "out", env={name: "2"})
    assert_one_error(done, 2, "started 2 processes", "-n")
    assert not (tmp_path / "out").exists()


@pytest.mark.quick
@pytest.mark.parametrize(
    ("membership", "file"),
    [
        ("7:memory:/slurm/job", "memory/slurm/memory.limit_in_bytes"),
        ("7:memory:/docker/1f", "memory/memory.limit_in_bytes"),
        ("0::/slurm/job", "slurm/job/memory.max"),
    ],
)
def test_the_memory_limit_of_a_control_group_is_found(tmp_path, membership, file):
    (tmp_path / file).parent.mkdir(parents=True)
    (tmp_path / file).write_text("2000000000\n")
    (tmp_path / "memory.max").write_text("max\n")
    (tmp_path / "cgroup").write_text(f"3:cpu,cpuacct:/other\n{membership}\n")
    assert min(group_limits(tmp_path, tmp_path / "cgroup")) == 2e9


@pytest.mark.long
def test_overwrite_takes_the_folder_that_resume_would(tmp_path):
    stage = {"objective": "compliance", "max_volume": 0.5, "iterations": 1}
    write_case(tmp_path / "case.toml", column((10, 5), part=NO_PART, optimize=[stage]))
    longer = ["--set", "optimize.iterations=2"], ["--set", "optimize.iterations=3"]
    for options in ([], [], ["--overwrite", *longer[0]], ["--resume", *longer[1]]):
        succeed("run", "case.toml", *options, cwd=tmp_path)
    runs = sorted((tmp_path / "results").iterdir())
    assert [len(history_of(run)) for run in runs] == [1, 3]


def test_a_non_breaking_space_is_a_space(tmp_path):
    path = write_case(tmp_path / "case.toml", column())
    plain = bucklex.load_case(path)
    path.write_text(path.read_text().replace(" ", "\u00a0"), encoding="utf-8")
    assert bucklex.load_case(path) == plain


KILL_IN_THE_NINTH = """
import os, signal
os.environ.update(BUCKLEX_FAST_BLAS="1", OPENBLAS_NUM_THREADS="1")  # As the command does first.
from bucklex.optimize.loop import Optimization as Loop
plain = Loop.iterate
def iterate(self):
    if self.progress.iteration == 8:
        os.kill(os.getpid(), signal.SIGKILL)
    return plain(self)
Loop.iterate = iterate"""


def repeated(folder, tables):
    """The arguments that run it again, after its first run on two ranks."""
    stage = {"objective": "buckling", "max_volume": 0.4, "iterations": 14}
    tables |= {"optimize": [stage], "output": {"pictures": False, "checkpoint_every": 6}}
    arguments = "run", write_case(folder / "case.toml", tables), "-o"
    succeed(*arguments, folder / "first", ranks=2)
    return *arguments, folder / "second"


def assert_same_digits(folder):
    designs = (np.load(folder / name / "density.npy") for name in ("first", "second"))
    np.testing.assert_array_equal(*designs)


@pytest.mark.alone
def test_two_ranks_repeat_a_run_to_the_last_digit_even_if_it_is_resumed(tmp_path):
    again = repeated(tmp_path, column((120, 60)))
    assert command(*again, ranks=2, patch=KILL_IN_THE_NINTH).returncode
    succeed(*again, "--resume", ranks=2)
    assert_same_digits(tmp_path)


@pytest.mark.alone
def test_two_ranks_repeat_a_run_of_the_voxel_engine_to_the_last_digit(tmp_path):
    tables = bar([2, 1, 1], [16, 8, 8], -1e-3, solver={"linear": "multigrid"})
    succeed(*repeated(tmp_path, tables), ranks=2)
    assert_same_digits(tmp_path)
