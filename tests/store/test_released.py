"""What a release wrote or ships. The folders in data/release-0.1 are never regenerated.

Commit 7a0b83a wrote them, and the histories of the same cases run to twelve iterations. Commit
0c9b91b wrote data/release-0.2.
"""

import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
import pyvista

import bucklex
from cases import ROOT, history_of, summary_of

RELEASED = ROOT / "tests/data/release-0.1"


@pytest.mark.parametrize("name", ["density", "beso", "level-set", "mesh-file"])
def test_a_folder_of_the_first_release_verifies_exports_and_resumes(tmp_path, name):
    path = shutil.copytree(RELEASED / name, tmp_path / "run")
    result = bucklex.open_run(path)
    before = json.loads((path / "verification.json").read_text())
    again = result.verify(nonlinear=False, quiet=True)
    assert again["load_factors"] == pytest.approx(before["load_factors"], rel=1e-5)
    assert pyvista.read(result.export(tmp_path / "part.stl", quiet=True)).is_manifold

    case = bucklex.load_case(path / "resolved.toml", {"optimize.iterations": 12})
    resumed = bucklex.run(case, path, resume=True, quiet=True)
    unbroken = history_of(RELEASED, f"{name}-unbroken.csv")
    for key in ("volume_fraction", "compliance"):
        values = [[row[key] for row in rows] for rows in (resumed.history, unbroken)]
        np.testing.assert_allclose(*values, rtol=1e-5)


def test_a_real_part_of_the_second_release_opens_and_gets_its_ultimate_load(tmp_path, capsys):
    """It was called feasible at 140 MPa. Magnesium then yielded at 200 MPa, and does at 97."""
    path = shutil.copytree(ROOT / "tests/data/release-0.2/run", tmp_path / "run")
    result = bucklex.open_run(path)
    result.export(tmp_path / "part.inp")
    assert result.feasible and "ultimate load is UNCHECKED" in capsys.readouterr().err
    stored = result.verify(quiet=True)["part"]["ultimate"]
    assert stored["load_factor"] == pytest.approx(200 / 140, rel=0.1)
    case = bucklex.load_case(ROOT / "tests/data/release-0.2/post.toml", {"part.rounds": 0})
    resumed = bucklex.run(case, path, resume=True, quiet=True)
    assert not resumed.feasible and len(resumed.history) == 1
    assert resumed.summary["part"]["ultimate"]["load_factor"] == pytest.approx(97 / 140, rel=0.1)


def python(*arguments, **options):
    done = subprocess.run(
        [sys.executable, *map(str, arguments)], capture_output=True, text=True, **options
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.long
def test_the_wheel_takes_a_cad_example_to_its_part_outside_the_checkout(tmp_path):
    python("-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=ROOT)
    (wheel,) = tmp_path.glob("bucklex-*.whl")
    python("-m", "pip", "install", "--no-index", "--no-deps", "--target", tmp_path / "site", wheel)
    outside = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(tmp_path / "site")}}
    where = "import bucklex, bucklex_forms; print(bucklex.__file__, bucklex_forms.__file__)"
    assert python("-c", where, **outside).count(str(tmp_path / "site")) == 2

    python("-m", "bucklex", "examples", "lug", **outside)
    stage = '{objective="compliance", max_volume=0.5, iterations=12, beta=12}'
    small = ("mesh.cell_size=6", f"optimize={stage}", "buckling.modes=1", "part.rounds=0")
    python("-m", "bucklex", "run", "lug.toml", *(f"--set={key}" for key in small), **outside)
    assert summary_of(folder := tmp_path / "results/lug")["part"]["certified"]
    assert pyvista.read(folder / "part.stl").is_manifold and (folder / "report.html").exists()


@pytest.mark.parametrize(
    ("setting", "is_loaded"), [({}, False), ({"BUCKLEX_FAST_BLAS": "1"}, True)]
)
def test_a_users_own_process_keeps_its_blas_unless_it_asks(setting, is_loaded):
    plain = {key: value for key, value in os.environ.items() if not key.startswith("BUCKLEX")}
    code = "import bucklex.commands.run; print(open('/proc/self/maps').read())"
    assert ("/gemmt-" in python("-c", code, env=plain | setting)) == is_loaded
