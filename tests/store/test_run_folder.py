"""The files of a run, and the care taken of the folder."""

import os
import pty
import subprocess

import numpy as np
import pytest
import pyvista
from matplotlib.image import imread

import bucklex
from bucklex.store.folder import RunFolder
from cases import (
    NO_PART,
    assert_one_error,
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

SUMMARY_KEYS = """format status converged feasible cells dofs ranks iterations volume_fraction
compliance load_factors certified probes seconds versions"""


def test_the_files_agree_with_the_result(tmp_path):
    probe = [{"name": "<tip>", "where": {"x": 2}}]
    tables = column(
        part=NO_PART, optimize=two_stages(2, 3), probe=probe, output={}, title="$\\bad{ <b>\x1b[2J"
    )
    result = run(tables, tmp_path / "run")
    summary, grid = summary_of(result.output), pyvista.read(result.output / "result.vtu")
    assert summary == result.summary and set(SUMMARY_KEYS.split()) <= set(summary)
    assert (summary["cells"], summary["dofs"], summary["iterations"]) == (450, 2 * 31 * 16, 5)
    assert [row["compliance"] for row in history_of(result.output)] == [
        row["compliance"] for row in result.history
    ]
    ix, iy = (grid.cell_centers().points[:, :2] * 15).astype(int).T
    assert (np.load(result.output / "density.npy")[ix, iy] == grid["density"]).all()
    tip = grid["displacement"][grid.points[:, 0] == 2].mean(axis=0)
    assert tip[:2] == pytest.approx(summary["probes"]["<tip>"])
    assert np.abs(grid["mode_4"]).max() == 1
    for name in ("design.png", "modes.png", "history.png"):
        assert imread(result.output / name).std() > 0.05
    assert "\x1b" not in (result.output / "run.log").read_text()

    repeated = bucklex.run(
        bucklex.load_case(result.output / "resolved.toml"), tmp_path / "again", quiet=True
    )
    np.testing.assert_allclose(repeated.density, result.density, atol=1e-9)


def test_3d_pictures_are_made_without_a_display(tmp_path, monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)
    result = run(bar([4, 1, 1], [16, 2, 2], element="incompatible", output={}), tmp_path)
    assert result.summary["warnings"] == []
    assert imread(tmp_path / "modes.png").std() > 0.05


def test_a_crashing_renderer_costs_only_the_pictures(tmp_path, monkeypatch, log):
    crash = tmp_path / "python"
    crash.write_text("#!/bin/sh\nkill -SEGV $$\n")
    crash.chmod(0o755)
    monkeypatch.setattr("sys.executable", str(crash))
    run(bar([4, 1, 1], [8, 2, 2], output={}), tmp_path / "out")
    assert summary_of(tmp_path / "out")["status"] == "done"
    assert "design.png was skipped: 3D pictures need OpenGL" in log.text


def test_each_run_without_a_folder_gets_a_new_one(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tables = column(title="../a b", part=NO_PART, optimize=two_stages(1, 1))
    names = [str(run(tables, None).output) for _ in range(2)]
    assert names == ["results/a-b", "results/a-b-2"]
    with pytest.raises(bucklex.InputError):
        run(tables | {"support": [{"where": {"x": 9}}]}, None)
    assert not (tmp_path / "results/a-b-3").exists()
    assert str(run(tables, None, resume=True).output) == "results/a-b-2"


def test_overwrite_is_needed_and_removes_only_the_runs_files(tmp_path):
    run(column(part=NO_PART, optimize=two_stages(1, 1)), tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(bucklex.InputError, match="holds an earlier run"):
        run(column(), tmp_path)
    with pytest.raises(bucklex.InputError, match="selects nothing"):
        run(column(support=[{"where": {"x": 9}}]), tmp_path, overwrite=True)
    assert summary_of(tmp_path)["iterations"] == 2

    earlier = np.load(tmp_path / "density.npy")
    result = run(column(design={"initial": tmp_path}), tmp_path, overwrite=True)
    assert (result.density == earlier).all()
    assert bucklex.load_case(tmp_path / "resolved.toml").design.initial == tmp_path / "initial.npy"
    assert not (tmp_path / "checkpoint.npz").exists()
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_a_users_file_with_one_of_our_names_is_never_replaced(tmp_path):
    (tmp_path / "history.csv").write_text("mine")
    for _ in range(2):
        with pytest.raises(bucklex.InputError, match=r"history\.csv that no run wrote"):
            run(column(), tmp_path, overwrite=True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_an_unusable_folder_is_refused_before_solving(tmp_path):
    (tmp_path / "file").touch()
    for path in (tmp_path / "file", tmp_path / "file/out"):
        with pytest.raises(bucklex.InputError, match="cannot write to the output folder"):
            run(column(), path)


def test_two_runs_cannot_share_a_folder(tmp_path):
    case = write_case(tmp_path / "case.toml", column())
    first = RunFolder(tmp_path / "out", resume=False, overwrite=False)
    done = command("run", case, "-o", tmp_path / "out", "--overwrite", ranks=2)
    first.close()
    assert_one_error(done, 2, "another run is using")


def test_progress_is_a_bar_on_a_terminal_and_plain_lines_in_a_log(tmp_path):
    case = write_case(tmp_path / "case.toml", column(part=NO_PART, optimize=two_stages(2, 2)))
    plain = succeed("run", case, "-o", tmp_path / "plain").stdout
    assert plain.count("time remaining") == 4 and "\x1b" not in plain

    ours, theirs = pty.openpty()
    arguments = command_line("run", case, "-o", tmp_path / "bar")
    subprocess.run(
        arguments,
        stdout=theirs,
        check=True,
        timeout=120,
        env=os.environ | {"TERM": "xterm", "COLUMNS": "120"},
    )
    screen = os.read(ours, 65536).decode()
    assert "left" in screen and "\x1b[" in screen and "time remaining" not in screen
