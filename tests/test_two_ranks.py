"""The same numbers on any number of ranks."""

import os
import subprocess
import sys

import numpy as np
import pytest

import methods
from cases import (
    MPIEXEC,
    NO_PART,
    ROOT,
    assert_one_error,
    assert_same_run,
    column,
    command,
    run,
    succeed,
    summary_of,
    two_stages,
    write_case,
)

MODULES = sorted(p for p in ROOT.glob("tests/**/*.py") if "mark." + "parallel" in p.read_text())


def on_two_ranks(*arguments):
    command = [MPIEXEC, "-n", "2", sys.executable, *map(str, arguments)]
    spinning = os.environ | {"MPIR_CVAR_CH4_PROGRESS_THROTTLE": "0"}
    done = subprocess.run(
        command, cwd=ROOT, env=spinning, capture_output=True, text=True, timeout=2400
    )
    assert done.returncode == 0, done.stdout[-4000:] + done.stderr[-2000:]


@pytest.mark.alone
@pytest.mark.long
def test_the_parallel_tests_pass_on_two_ranks():
    chosen = "parallel and not one_rank"
    on_two_ranks("-m", "pytest", "-qx", "-m", chosen, "-p", "no:cacheprovider", *MODULES)


@pytest.mark.alone
def test_each_method_resumed_on_two_ranks_matches_one_unbroken_rank(tmp_path):
    on_two_ranks(methods.__file__, tmp_path / "parts")
    for name, tables in methods.cases(methods.ITERATIONS).items():
        run(tables, tmp_path / name)
        assert_same_run(tmp_path / "parts" / name, tmp_path / name, 1e-3)


@pytest.mark.parametrize(
    ("keys", "rank_counts"),
    [({}, (2, 3)), ({"optimizer": "oc", "preserve_volume": True, "filter_edges": "void"}, (2,))],
)
def test_twenty_iterations_agree(tmp_path, keys, rank_counts):
    case = write_case(
        tmp_path / "case.toml", tables := column(part=NO_PART, optimize=two_stages(**keys))
    )
    run(tables, tmp_path / "1")
    for ranks in rank_counts:
        succeed("run", case, "-o", tmp_path / str(ranks), "-n", ranks)
        assert summary_of(tmp_path / str(ranks))["ranks"] == ranks
        assert_same_run(tmp_path / str(ranks), tmp_path / "1")


@pytest.mark.long
def test_a_point_load_on_a_shared_node_keeps_its_total(tmp_path):
    """Theory: compliance is the force times the displacement under it, if all of it is applied."""
    middle = {"x": 1, "y": 0.5}  # Where the parts of 2 and of 4 ranks meet.
    tables = column(
        (6, 4), load=[{"where": middle, "force": [0, -7.0]}], probe=[{"name": "p", "where": middle}]
    )
    case, compliances = write_case(tmp_path / "case.toml", tables), []
    run(tables, tmp_path / "1")
    for ranks in (2, 4):
        succeed("run", case, "-o", tmp_path / str(ranks), ranks=ranks)
    for ranks in (1, 2, 4):
        summary = summary_of(tmp_path / str(ranks))
        assert summary["compliance"] / summary["probes"]["p"][1] == pytest.approx(-7, rel=1e-12)
        compliances.append(summary["compliance"])
    np.testing.assert_allclose(compliances, compliances[0], rtol=1e-10)


def test_more_ranks_than_cells_is_refused(tmp_path):
    case = write_case(tmp_path / "case.toml", column((2, 1)))
    assert_one_error(command("run", case, "-o", tmp_path / "out", ranks=3), 2, "more ranks")


def test_one_cell_a_rank_runs(tmp_path):
    case = write_case(tmp_path / "case.toml", column((2, 1)))
    run(column((2, 1)), tmp_path / "1")
    succeed("run", case, "-o", tmp_path / "2", ranks=2)
    assert_same_run(tmp_path / "1", tmp_path / "2", 1e-8)
