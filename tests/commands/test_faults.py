"""Trouble in the solvers, the machine or one rank. Each ends with its cause, or is overcome."""

import gc
import io
import os
import subprocess
from contextlib import closing

import numpy as np
import psutil
import pytest
from petsc4py import PETSc

import bucklex
from bucklex.discretization.discretize import discretize
from bucklex.optimize.loop import Optimization
from bucklex.runtime import native
from bucklex.runtime.parallel import WORLD
from bucklex.solvers.eigen import block, shift_invert
from bucklex.solvers.linear.direct import DirectSolver
from cases import (
    NO_PART,
    assert_one_error,
    assert_same_run,
    bar,
    column,
    command,
    command_line,
    discretized,
    model_of,
    run,
    solved,
    succeed,
    summary_of,
    two_stages,
    write_case,
)

SHORT = column(
    part=NO_PART, optimize=two_stages(4, 4), output={"pictures": False, "checkpoint_every": 2}
)
ON_RANK = """
import bucklex, bucklex.analysis.statics as statics
from bucklex.runtime.parallel import WORLD
update, calls = statics.LinearStatics.__init__, []
def failing(*arguments):
    calls.append(1)
    if len(calls) == 3 and WORLD.rank in {ranks}:
        raise {error}
    update(*arguments)
statics.LinearStatics.__init__ = failing
"""


@pytest.fixture
def case(tmp_path):
    return write_case(tmp_path / "case.toml", SHORT)


@pytest.mark.parametrize(
    ("failing", "error", "status", "words"),
    [
        ((1,), "bucklex.InputError('planted')", 2, "planted"),
        ((0,), "MemoryError()", 1, "out of memory"),
        ((1, 2), "KeyError('planted')", 1, "planted"),
        ((0, 1, 2), "bucklex.SolverError('planted')", 1, "planted"),
        ((0, 1), "KeyError('planted')", 1, "planted"),
    ],
)
def test_an_error_on_any_rank_ends_all_with_one_message(
    tmp_path, case, failing, error, status, words
):
    patch = ON_RANK.format(ranks=failing, error=error)
    assert_one_error(
        command("run", case, "-o", tmp_path / "out", ranks=max(2, max(failing) + 1), patch=patch),
        status,
        words,
    )
    assert (tmp_path / "out/checkpoint.npz").exists()


def test_a_bad_case_under_mpi_gets_one_message(tmp_path, case):
    done = command("run", case, "--set", "mesh.cels=3", ranks=2, cwd=tmp_path)
    assert_one_error(done, 2, "Did you mean cells")
    assert command("run", case, "--rsume", ranks=2).stderr.count("No such option") == 1


@pytest.mark.parallel
def test_mumps_gets_more_workspace_when_it_runs_out(log):
    with discretized(bar([4, 1, 1], [20, 8, 8])) as discretization:
        first = solved(discretization, 1)
        factor = first.linear.system().solver.factor
        factor.release()
        factor._options["mat_mumps_icntl_14"] = -90
        assert solved(discretization, 1).compliance == pytest.approx(first.compliance, rel=1e-10)
    assert "ran out of workspace" in log.text


@pytest.mark.parallel
@pytest.mark.parametrize("modulus", [0.0, -1.0])
def test_a_singular_or_indefinite_stiffness_is_named(modulus):
    model = model_of(column())
    model.sections.young[model.cells.indices > 300] = modulus
    with (
        closing(discretize(model)) as discretization,
        pytest.raises(bucklex.SolverError, match="stiffness matrix is singular"),
    ):
        solved(discretization, 1)


@pytest.mark.parallel
def test_a_nan_keeps_the_last_good_design_and_the_run_can_go_on(folder, monkeypatch):
    good = run(column(part=NO_PART, optimize=two_stages(4, 2)), folder / "good")
    run(SHORT, folder / "whole")
    solve, iterate, rows = DirectSolver.solve, Optimization.iterate, []
    with monkeypatch.context() as patch:
        patch.setattr(Optimization, "iterate", lambda self: rows.append(iterate(self)) or rows[-1])
        patch.setattr(
            DirectSolver, "solve", lambda *a: solve(*a) * (np.nan if len(rows) == 6 else 1)
        )
        with pytest.raises(bucklex.SolverError, match="NaN"):
            run(SHORT, folder / "out")
    summary = summary_of(folder / "out")
    assert (summary["status"], summary["certified"]) == ("failed", False)
    assert summary["compliance"] == pytest.approx(good.compliance, rel=1e-9)
    np.testing.assert_allclose(np.load(folder / "out/density.npy"), good.density, atol=1e-9)
    run(SHORT, folder / "out", resume=True)
    assert_same_run(folder / "out", folder / "whole")


@pytest.mark.parallel
def test_shift_invert_takes_over_from_a_stalled_block_solver(folder, monkeypatch, log):
    run(SHORT, folder / "normal")
    monkeypatch.setattr(block, "_STEPS_PER_SHIFT", 0)
    run(SHORT, folder / "stalled")
    assert "converges too slowly" in log.text
    assert_same_run(folder / "stalled", folder / "normal")


@pytest.mark.parallel
def test_no_convergence_is_a_failure_not_a_result(folder, monkeypatch):
    monkeypatch.setattr(shift_invert, "_TOLERANCE", 1e-300)
    monkeypatch.setattr(shift_invert, "_RESTARTS", 1)
    with pytest.raises(bucklex.SolverError, match="did not converge"):
        run(column(), folder)
    assert summary_of(folder)["load_factors"] == []


@pytest.mark.parallel
def test_a_structure_that_cannot_buckle(folder):
    tie = bar([4, 1], [8, 2], 1.0, material={"young": 1, "poisson": 0})
    with pytest.raises(bucklex.SolverError, match="does not buckle"):
        run(tie | {"optimize": {"objective": "buckling", "max_volume": 0.5}}, folder / "a")
    stage = {"objective": "compliance", "max_volume": 0.5, "min_load_factor": 2, "iterations": 2}
    assert run(tie | {"optimize": stage, "part": NO_PART}, folder / "b").feasible


def test_a_full_disk_leaves_the_last_checkpoint_whole(tmp_path, case):
    """Stage 2 adds modes to the checkpoint, which then passes the limit on the size of a file."""
    run(SHORT, tmp_path / "whole")
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))"
    patch = f"import bucklex.commands.run; {limit}"
    assert_one_error(command("run", case, "-o", tmp_path / "out", patch=patch), 1, "cannot write")
    assert not list((tmp_path / "out").glob(".partial*"))
    assert "Resuming after 2" in succeed("run", case, "-o", tmp_path / "out", "--resume").stdout
    assert_same_run(tmp_path / "out", tmp_path / "whole")


def pressed_bar(**tables):
    """Its strain is nearly uniform, so there is nothing to warn of."""
    return bar([2, 1], [30, 15], buckling={"modes": 0}, **tables)


@pytest.mark.long
def test_two_jobs_on_a_cold_cache_and_then_a_half_written_one(tmp_path):
    case = write_case(tmp_path / "case.toml", pressed_bar())
    env = {"XDG_CACHE_HOME": str(tmp_path / "cache")}
    jobs = [
        subprocess.Popen(command_line("run", case, "-o", tmp_path / name), env=os.environ | env)
        for name in "ab"
    ]
    assert [job.wait(timeout=300) for job in jobs] == [0, 0]

    first, second, *_ = sorted((tmp_path / "cache").rglob("libffcx*.so"))
    first.write_bytes(first.read_bytes()[:5000])
    next(second.parent.glob(second.name.split(".")[0] + "*.cached")).unlink()
    next(first.parents[1].glob("gemmt*.so")).write_bytes(b"")
    done = succeed("run", case, "-o", tmp_path / "c", env=env, ranks=2)
    assert done.stderr == ""
    assert_same_run(tmp_path / "c", tmp_path / "a", 1e-10)


def test_another_cpu_has_its_own_cache(monkeypatch):
    ours = native._machine_key()
    monkeypatch.setattr("builtins.open", lambda _: io.StringIO("flags : fpu sse2"))
    assert native._machine_key() != ours


NO_SUCH_USER = "import pwd\ndef unknown(uid): raise KeyError(uid)\npwd.getpwuid = unknown"


@pytest.mark.long
@pytest.mark.parametrize(
    ("home", "patch"),
    [("/proc/read-only", None), (None, NO_SUCH_USER)],
    ids=["read-only", "no user"],
)
def test_it_runs_without_a_usable_home(tmp_path, home, patch):
    case = write_case(tmp_path / "case.toml", pressed_bar(output={}))
    env = {"HOME": home, "XDG_CACHE_HOME": None, "TMPDIR": str(tmp_path), "MPLCONFIGDIR": None}
    assert succeed("run", case, "-o", tmp_path / "out", env=env, patch=patch).stderr == ""
    assert (tmp_path / "out/design.png").exists()
    assert list(tmp_path.rglob("libffcx*.so"))


@pytest.mark.parametrize("iterations", [250, pytest.param(3000, marks=pytest.mark.long)])
def test_many_iterations_keep_memory_flat(folder, monkeypatch, request, iterations):
    """MPICH has 2,048 communicators. With most taken, leaking one an iteration ends the run."""
    gc.collect()  # Earlier tests' models hold communicators until they are collected.
    PETSc.garbage_cleanup()
    for _ in range(1850):
        request.addfinalizer(WORLD.Dup().Free)
    iterate, sizes = Optimization.iterate, []

    def measured(self):
        sizes.append(psutil.Process().memory_info().rss)
        return iterate(self)

    monkeypatch.setattr(Optimization, "iterate", measured)
    stage = {"objective": "buckling", "max_volume": 0.6, "iterations": iterations, "tolerance": 0}
    output = {"pictures": False, "checkpoint_every": 250}
    tables = bar(
        [4, 1],
        [8, 3],
        part=NO_PART,
        optimize=stage,
        output=output,
        buckling={"modes": 2, "max_modes": 2},
    )
    assert len(run(tables, folder).history) == iterations
    assert sizes[-1] - sizes[iterations // 5] < 5e3 * max(
        iterations, 1000
    )  # The history itself takes 2 kB a row.
