"""Run folders that earlier versions wrote: they open, export, verify and resume.

The archives in data/releases hold the folders KIND/STATE, and `write_runs.py` there wrote them.
Every expected value is one that the earlier version itself stored.
"""

import json
import shutil
import tarfile

import numpy as np
import pytest
import pyvista

import bucklex
from bucklex.runtime.parallel import on_root
from bucklex.store.migrate import converted
from bucklex.store.records import verification_if_any
from cases import ROOT, history_of, summary_of

DATA = ROOT / "tests/data"
CASES = DATA / "releases/cases"
METHODS = ("density", "beso", "level-set", "cad")
# 0.1.0 (commit 7a0b83a) has no voxels, shells, units, optimized cells or corrections. 0.2.0 is
# commit 0c9b91b. Commit 2a8d6f7 is the last of format 1, with a ledger and an ultimate load.
KINDS = {
    "0.1.0": (*METHODS, "cell"),
    "0.2.0": (*METHODS, "voxels", "shell", "cell", "optimized-cell", "real"),
    "2a8d6f7": ("density", "real"),
}
UNIT_CELLS = ("cell", "optimized-cell")


def states_of(version, kind):
    """An analysis has no stage, and only a part that is weaker than its model is corrected."""
    if kind == "cell":
        return ("finished",)
    if version == "0.1.0" or kind in ("voxels", "optimized-cell", "real"):
        return ("finished", "in-a-stage")
    return ("finished", "in-a-stage", "in-a-correction")


def runs(*states, usual=None):
    """The folders in those states. With `usual` kinds of 0.2.0, its others are long tests."""
    for version, kinds in KINDS.items():
        for kind in kinds:
            is_usual = usual is None or version == "0.1.0" or (version == "0.2.0" and kind in usual)
            for state in states_of(version, kind):
                if state in states:
                    marks = () if is_usual else pytest.mark.long
                    yield pytest.param(version, kind, state, marks=marks)


def unpacked(folder, version, kind):
    """The folder that has all states of that kind."""

    def unpack():
        with tarfile.open(DATA / f"releases/{version}.tar.xz") as archive:
            members = [entry for entry in archive if entry.name.startswith(f"{kind}/")]
            archive.extractall(folder, members, filter="data")

    on_root(unpack)
    return folder / kind


def contents(path):
    return {file: file.read_bytes() for file in path.rglob("*") if file.is_file()}


def resume(path, case, **changes):
    return bucklex.run(bucklex.load_case(case, changes), path, resume=True, quiet=True)


def judged(summary):
    return summary.get("part") or summary


@pytest.mark.parametrize(("version", "kind", "state"), list(runs("finished")))
def test_a_finished_run_opens_and_exports_and_is_left_as_it_was(tmp_path, version, kind, state):
    path = unpacked(tmp_path, version, kind) / state
    before, stored = contents(path), summary_of(path)
    result = bucklex.open_run(path)
    assert len(result.history) == stored["iterations"]
    for key in ("volume_fraction", "compliance", "load_factors", "feasible"):
        assert judged(result.summary)[key] == judged(stored)[key]
    np.testing.assert_array_equal(
        np.sort(result.density, axis=None), np.sort(pyvista.read(path / "result.vtu")["density"])
    )
    assert bool(verification_if_any(path)) == (kind not in UNIT_CELLS)
    assert len(result.modes) > 0 and "<table" in result._repr_html_()
    assert pyvista.read(result.export(tmp_path / "part.stl", quiet=True)).is_manifold
    if kind not in UNIT_CELLS:  # They have no supports and loads to put into a deck.
        assert "*BOUNDARY" in result.export(tmp_path / "part.inp", quiet=True).read_text()
    assert contents(path) == before


@pytest.mark.parametrize(
    ("version", "kind", "state"), list(runs("finished", usual=("density", "shell", *UNIT_CELLS)))
)
def test_a_finished_run_verifies_as_it_did(tmp_path, monkeypatch, version, kind, state):
    # With the elements of the releases, whose quadratic cells were a little too stiff in rubber.
    monkeypatch.setattr("bucklex.discretization.physics.rubber.RUBBER", 0.5)
    path = unpacked(tmp_path, version, kind) / state
    result = bucklex.open_run(path)
    if kind in UNIT_CELLS:
        with pytest.raises(bucklex.InputError, match="unit cell, which has no design to verify"):
            result.verify()
        return
    stored = json.loads((path / "verification.json").read_text())
    again = result.verify(threshold=0.5, nonlinear=False, quiet=True)
    assert again["feasible"] == stored["feasible"]
    pairs = [(judged(again), judged(stored))]
    if kind == "voxels":  # Its cut cells were too stiff. The part, on quadratic cells, shows that.
        part = again["part"]
        assert stored["compliance"] < again["compliance"] < part["compliance"]
        assert stored["load_factors"][0] > again["load_factors"][0] > part["load_factors"][0]
    else:
        pairs.append((again, stored))
    for new, old in pairs:
        assert new["compliance"] == pytest.approx(old["compliance"], rel=1e-4)
        assert new["load_factors"][0] == pytest.approx(old["load_factors"][0], rel=1e-4)
    assert "<h1" in (path / "report.html").read_text()


def assert_goes_on_to_the_unbroken_end(path, case):
    """It need not repeat the trajectory of the unbroken run beside it."""
    before, unbroken = history_of(path), summary_of(path.with_name("finished"))
    summary, after = resume(path, case).summary, history_of(path)
    assert [row["compliance"] for row in after[: len(before)]] == [
        row["compliance"] for row in before
    ]
    assert [row["iteration"] for row in after] == list(range(1, unbroken["iterations"] + 1))
    met = {limit["key"]: limit["met"] for limit in judged(summary)["limits"]}
    assert all(met[limit["key"]] == limit["met"] for limit in judged(unbroken)["limits"])
    # The optimized cell is still grey, which has since become a doubt that turns the verdict.
    assert summary["feasible"] == (unbroken["feasible"] and path.parent.name != "optimized-cell")
    assert bool(summary["part"]) == bool(unbroken.get("part"))
    for key in ("volume_fraction", "compliance"):
        assert judged(summary)[key] == pytest.approx(judged(unbroken)[key], rel=0.03)
    return summary


@pytest.mark.parametrize(
    ("version", "kind", "state"), list(runs("in-a-stage", usual=("level-set", "optimized-cell")))
)
def test_a_run_stopped_in_a_stage_resumes_from_its_case_file(tmp_path, version, kind, state):
    path = unpacked(tmp_path, version, kind) / state
    with pytest.raises(bucklex.InputError, match="Finish it with --resume"):
        bucklex.open_run(path)
    assert_goes_on_to_the_unbroken_end(path, CASES / f"{kind}.toml")


@pytest.mark.parametrize(
    ("version", "kind", "state"), list(runs("in-a-correction", usual=("density",)))
)
def test_a_run_stopped_in_a_correction_resumes_from_its_copy(tmp_path, version, kind, state):
    path = unpacked(tmp_path, version, kind) / state
    with pytest.raises(bucklex.InputError, match="Finish it with --resume"):
        bucklex.open_run(path)
    before = history_of(path, "corrections.csv")
    summary = assert_goes_on_to_the_unbroken_end(path, path / "resolved.toml")
    after = history_of(path, "corrections.csv")
    assert summary["part"]["corrections"] == 1 and len(after) > len(before) == 2
    assert [row["seconds"] for row in after[:2]] == [row["seconds"] for row in before]


@pytest.mark.parametrize(("version", "kind", "state"), list(runs("finished", usual=("beso",))))
def test_a_finished_run_resumes_without_new_iterations(tmp_path, version, kind, state):
    path = unpacked(tmp_path, version, kind) / state
    if kind == "cell":
        with pytest.raises(bucklex.InputError, match="nothing to resume"):
            resume(path, path / "resolved.toml")
    else:
        assert_goes_on_to_the_unbroken_end(path, path / "resolved.toml")


@pytest.mark.parallel
def test_a_run_from_before_parts_resumes_without_one(folder):
    path = unpacked(folder, "0.1.0", "level-set") / "in-a-stage"
    result = resume(path, CASES / "level-set.toml", **{"optimize.iterations": 5})
    assert len(result.history) == 5 and result.summary["part"] is None


def test_a_run_from_before_parts_gets_one_if_asked(tmp_path):
    path = unpacked(tmp_path, "0.1.0", "density") / "finished"
    result = resume(path, CASES / "density.toml", **{"part.check": True, "part.rounds": 0})
    assert result.summary["part"]["bodies"] == 1


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"mesh.cell_size": 1.2}, "the mesh or its groups have changed"),
        ({"mesh.file": "longer.step"}, "the size of the mesh has changed"),
    ],
)
def test_an_old_checkpoint_refuses_another_mesh(tmp_path, change, cause):
    path = unpacked(tmp_path, "0.1.0", "cad") / "in-a-stage"
    cases = shutil.copytree(CASES, tmp_path / "cases")
    (cases / "longer.step").write_text((CASES / "arm.step").read_text().replace(",8.)", ",8.1)"))
    with pytest.raises(bucklex.InputError, match=cause):
        resume(path, cases / "cad.toml", **change)


def test_a_folder_from_before_the_ledger_loses_no_result_to_overwrite(tmp_path):
    path = unpacked(tmp_path, "0.1.0", "density") / "finished"
    before = set(contents(path).values())
    case = bucklex.load_case(CASES / "density.toml", {"optimize": []})
    bucklex.run(case, path, overwrite=True, quiet=True)
    assert before <= set(contents(path).values())


@pytest.mark.parametrize(
    "name", ["run-format-1", *(f"release-0.1/{n}" for n in (*METHODS[:3], "mesh-file"))]
)
def test_the_first_folders_are_valid_starts_and_take_more_iterations(tmp_path, name):
    """7a0b83a wrote release-0.1. run-format-1 is older, and has two stages."""
    path = shutil.copytree(DATA / name, tmp_path / "run")
    changes = {"optimize": [], "design.initial": str(path), "mesh.whole_facets": True}
    case = bucklex.load_case(path / "resolved.toml", changes)
    started = bucklex.run(case, tmp_path / "started", quiet=True)
    np.testing.assert_allclose(started.density, bucklex.open_run(path).density)
    if name == "run-format-1":
        stored = summary_of(path)
        assert started.compliance == pytest.approx(stored["compliance"], rel=1e-9)
        resumed = resume(path, path / "resolved.toml", **{"optimize.2.iterations": 30})
        assert resumed.feasible and resumed.load_factors[0] > stored["load_factors"][0]
    else:
        resumed = resume(path, path / "resolved.toml", **{"optimize.iterations": 12})
        unbroken = history_of(DATA, f"{name}-unbroken.csv")[-1]
        for key in ("iteration", "volume_fraction", "compliance"):
            assert resumed.history[-1][key] == pytest.approx(unbroken[key], rel=0.03)


def test_a_result_of_the_first_format_can_be_plotted():
    result = bucklex.open_run(DATA / "run-format-1")
    assert result.plot().axes and result.plot("history").axes


def test_a_real_part_of_the_second_release_opens_and_gets_its_ultimate_load(tmp_path, capsys):
    """It was called feasible at 140 MPa. Magnesium then yielded at 200 MPa, and does at 97."""
    path = shutil.copytree(DATA / "release-0.2/run", tmp_path / "run")
    result = bucklex.open_run(path)
    result.export(tmp_path / "part.inp")
    assert result.feasible and "ultimate load is UNCHECKED" in capsys.readouterr().err
    stored = result.verify(quiet=True)["part"]["ultimate"]
    assert stored["load_factor"] == pytest.approx(200 / 140, rel=0.1)
    case = bucklex.load_case(DATA / "release-0.2/post.toml", {"part.rounds": 0})
    resumed = bucklex.run(case, path, resume=True, quiet=True)
    assert not resumed.feasible and len(resumed.history) == 1
    assert resumed.summary["part"]["ultimate"]["load_factor"] == pytest.approx(97 / 140, rel=0.1)


@pytest.mark.quick
def test_a_filleted_part_gives_way_to_the_one_that_it_grew_from(tmp_path):
    kinds = "model", "filleting", "finishing", "filleting"
    attempts = [{"kind": kind, "part": {"volume_asked": 0.3}} for kind in kinds]
    header = {"format": 1, "attempts": attempts, "best": 3}
    state = converted(tmp_path / "corrections.npz", header, {})
    assert [each["kind"] for each in state["attempts"]] == ["model", "finishing"]
    assert state["best"] == 1
