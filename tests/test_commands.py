"""The command line and the examples."""

import subprocess
import sys

import pytest

import bucklex
from bucklex.jobs.examples import copy_example, example_titles
from cases import ROOT, assert_one_error, command, succeed

SMALL = {
    "column": {"mesh.cells": [60, 30], "optimize.filter_radius": 0.06},
    "wall": {"mesh.cells": [40, 40], "optimize.filter_radius": 0.04},
    "column-3d": {"mesh.cells": [6, 6, 24], "optimize.filter_radius": 30},
}


@pytest.mark.parametrize("name", example_titles())
def test_every_example_runs_from_its_copy(tmp_path, name):
    changes = SMALL.get(name, {}) | {"optimize.iterations": 3, "output.pictures": False}
    case = bucklex.load_case(copy_example(name, tmp_path)[0], changes)
    result = bucklex.run(case, tmp_path / "out", quiet=True)
    assert len(result.history) == 3 * len(case.optimize)
    assert result.certified or not case.buckling.modes


def test_examples_are_listed_and_copied_without_replacing_an_edit(tmp_path):
    assert "quick-column" in succeed("examples").stdout
    succeed("examples", "MBB", cwd=tmp_path)
    assert (tmp_path / "mbb.toml").read_text() == (ROOT / "examples/mbb.toml").read_text()
    (tmp_path / "mbb.toml").write_text("mine")
    assert_one_error(command("examples", "mbb", cwd=tmp_path), 2, "differs")
    assert_one_error(command("examples", "colum", cwd=tmp_path), 2, "Did you mean column")


def test_a_missing_case_is_refused(tmp_path):
    assert_one_error(command("run", "absent.toml", cwd=tmp_path), 2, "absent.toml")
    assert list(tmp_path.iterdir()) == []


def test_the_command_line_starts_without_the_solvers():
    code = "import sys, bucklex.cli; print({'numpy', 'dolfinx', 'mpi4py'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
