"""The command line and the examples."""

import json
import re
import subprocess
import sys

import numpy as np
import pytest

import bucklex
from bucklex.commands.check import check_case
from bucklex.commands.examples import copy_example, example_titles
from bucklex.commands.steps.extensions import load_extensions
from cases import ROOT, assert_one_error, bar, column, command, succeed, write_case
from meshes import BAR_GEO, write

SMALL = {
    "column-2021": {"mesh.cells": [60, 30], "optimize.filter_radius": 0.06},
    "frame-full": {"mesh.cells": [30, 70], "optimize.filter_radius": 0.05},
    "cantilever-3d": {"mesh.cells": [8, 4, 16], "optimize.filter_radius": 18},
    "cantilever-3d-full": {"mesh.cells": [8, 4, 16], "optimize.filter_radius": 18},
    "strut": {"mesh.cells": [40, 10]},
    "panel": {"buckling.modes": 2},
    "shear-web": {"mesh.cells": [24, 12]},
    "bracket": {"mesh.cell_size": 7, "optimize.filter_radius": 10},
    "mast": {"mesh.cell_size": 20, "optimize.filter_radius": 25},
    "column": {"mesh.cells": [96, 48], "optimize.filter_radius": 0.1},
    "beam-fine": {"mesh.cells": [30, 8]},
    "beso-snap": {"mesh.cells": [80, 16], "optimize.filter_radius": 5},
    "cell-optimized": {"mesh.cells": [12, 12], "periodic.resolution": 1},
    "printed-arm": {"mesh.cells": [12, 4, 14]},
    "moulded-arm": {"mesh.cells": [12, 4, 14]},
    "wall": {"mesh.cells": [40, 40], "optimize.filter_radius": 0.04},
    "hanger": {"mesh.cell_size": 5, "optimize.filter_radius": 10, "part.cell_size": 14},
    "lug": {"mesh.cell_size": 14, "optimize.filter_radius": 20},
    "l-bracket": {"mesh.cells": [20, 20], "optimize.filter_radius": 8},
    "cellular-column": {"mesh.cells": [30, 2], "buckling.modes": 0},
    "frame": {"mesh.cells": [30, 70], "optimize.filter_radius": 0.05},
    "heated-bridge": {"mesh.cells": [100, 6]},
    "level-set": {"mesh.cells": [50, 25]},
    "frequency": {"mesh.cells": [40, 20]},
    "mbb": {"mesh.cells": [60, 20]},
    "two-loads": {"mesh.cells": [34, 17]},
    "cell-honeycomb": {"periodic.waves": [[0, 3.14]]},
    "cell-lattice": {"periodic.waves": "cell"},
    "cell-frame": {"periodic.resolution": 1},
    "cell-square": {"periodic.resolution": 1},
    "column-3d": {"mesh.cells": [6, 6, 24], "optimize.filter_radius": 30},
}
SMALL |= {
    f"beso-{name}": {"mesh.cells": [60, 16], "optimize.filter_radius": 6}
    for name in ("cantilever", "clamped", "holes")
}
SMALL |= {
    name: {"mesh.cells": [12, 3, 8], "region.where.z": [52, 60], "buckling.modes": 3}
    for name in ("level-set-3d", "level-set-3d-full")
}


@pytest.mark.parametrize("name", example_titles())
def test_every_example_runs_from_its_copy(tmp_path, name):
    files = copy_example(name, tmp_path)
    changes = SMALL.get(name, {}) | {"output.pictures": False}
    if "[[optimize]]" in files[0].read_text():
        changes |= {"optimize.iterations": 3, "part.rounds": 0}
    case = bucklex.load_case(files[0], changes)
    extensions = load_extensions(str(file) for file in files if file.suffix == ".py")
    result = bucklex.run(case, tmp_path / "out", quiet=True, extensions=extensions)
    assert result.summary["status"] == "done" and (result.output / "report.html").exists()
    assert len(result.history) == 3 * len(case.optimize)
    assert len(result.load_factors) >= case.buckling.modes * (name != "cell-hole")


@pytest.mark.long
def test_the_notebook_runs_and_finds_a_trade_off(tmp_path, monkeypatch):
    """Each step along the curve gives stiffness up for a higher load factor."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    assert "jupyter lab trade-off.ipynb" in succeed("examples", "trade-off").stdout
    names = {}
    for cell in json.loads((tmp_path / "trade-off.ipynb").read_text())["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
    compliances, factors = np.transpose(names["points"][:3])
    assert (np.diff(compliances) > 0).all() and (np.diff(factors) > 0).all()
    assert factors[-1] > 3 * factors[0] and compliances[-1] < 1.5
    assert all(abs(s.volume_fraction - 0.4) < 0.01 for s in names["solutions"].values())
    assert names["result"].summary["part"]["feasible"]


def test_examples_are_listed_and_copied_without_replacing_an_edit(tmp_path):
    assert "quick-column" in succeed("examples").stdout
    succeed("examples", "MBB", cwd=tmp_path)
    assert (tmp_path / "mbb.toml").read_text() == (ROOT / "examples/mbb.toml").read_text()
    (tmp_path / "mbb.toml").write_text("mine")
    assert_one_error(command("examples", "mbb", cwd=tmp_path), 2, "differs")
    assert_one_error(command("examples", "colum", cwd=tmp_path), 2, "Did you mean column")


def test_a_missing_case_is_refused(tmp_path):
    assert_one_error(command("run", "absent\x1b.toml", cwd=tmp_path), 2, "absent\\x1b.toml")
    assert list(tmp_path.iterdir()) == []


def test_the_command_line_starts_without_the_solvers():
    code = "import sys, bucklex.cli; print({'numpy', 'dolfinx', 'mpi4py'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_check_lists_draws_estimates_and_tests_gradients(tmp_path):
    write(tmp_path / "bar.geo", BAR_GEO)
    load = [{"where": "Tip", "force": [-1, 0]}]
    case = write_case(tmp_path / "bar.toml", column(mesh={"file": "bar.geo"}, load=load))
    said = succeed("check", case, "--gradients", cwd=tmp_path, ranks=2).stdout
    for words in ['"left half" (surface 7)', "facets; x 4 to 4, y 0 to 1\nKept", "GB of memory"]:
        assert said.count(words) == 1
    assert [round(float(order), 1) for order in re.findall(r"order (\S+)", said)] == [2, 2, 2]
    assert (tmp_path / "results/bar-check.png").exists()


def test_check_draws_a_3d_model(tmp_path, capsys):
    case = bucklex.Case(**bar([2, 1, 1], [4, 2, 2]))
    check_case(case, tmp_path / "model.png", gradients=False, extensions=())
    assert capsys.readouterr().err == "" and (tmp_path / "model.png").exists()


def test_check_lists_the_groups_of_a_case_that_has_no_load_yet(tmp_path):
    write(tmp_path / "bar.geo", BAR_GEO)
    done = command(
        "check", write_case(tmp_path / "bar.toml", column(mesh={"file": "bar.geo"}, load=[]))
    )
    assert_one_error(done, 2, "there is no load")
    assert '"wall"' in done.stdout


@pytest.mark.quick
def test_an_output_that_cannot_be_written_is_refused_with_its_cause(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(bucklex.InputError, match=r"output folder .*: Not a directory\. Choose"):
        bucklex.run(bucklex.Case(**column()), tmp_path / "file/in/out")
