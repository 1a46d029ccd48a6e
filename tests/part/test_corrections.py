"""The part of a run: its analysis, its corrections, and the one verdict on it."""

import json
import signal
from contextlib import closing

import numpy as np
import pytest
import pyvista

import bucklex
from bucklex.commands.verify import verify_run
from bucklex.design.mapping import DensityMap
from bucklex.mesh.size import MemoryBudget
from bucklex.optimize.loop import Optimization
from bucklex.part import build as solid
from bucklex.runtime.clock import Clock
from bucklex.runtime.parallel import from_root, on_root
from cases import (
    NO_PART,
    bar,
    column,
    export,
    history_of,
    model_of,
    run,
    succeed,
    summary_of,
    write_case,
)
from meshes import BAR_GEO, pulled, write

NO_SHAPING = {"shape_iterations": 0}
QUICK = {"beta": {"start": 2, "end": 16, "factor": 2, "every": 10}, "iterations": 50, "ks": 30}


def strut(part=None, **stage):
    """Linear cells are too stiff in its thin members, so its model meets a limit too soon."""
    stage = {"objective": "volume", "min_load_factor": 2, "max_compliance_ratio": 8} | QUICK | stage
    return column((12, 15), optimize=stage, part=NO_SHAPING | {"refine": 2} | (part or {}))


def solid_run(folder, tables, **limits):
    stage = {"objective": "compliance", "max_volume": 1, "iterations": 1} | limits
    return run(tables | {"optimize": stage, "part": {"rounds": 0}}, folder)


@pytest.mark.parallel
def test_a_solid_bar_has_its_closed_forms(folder):
    """Euler's load, PL^3/3EI, and at the surface 6M/bh^2, where its one cell has no stress."""
    material = {"young": 1000, "poisson": 0, "thickness": 2, "density": 3}
    loads = [
        {"where": {"x": 40}, "force": force, "case": name}
        for name, force in (("across", [0, 1e-2]), ("along", [-1e-2, 0]))
    ]
    probe = {"name": "tip", "where": {"x": 40}}
    tables = bar([40, 1], [80, 1], material=material, load=loads, probe=probe)
    summary = solid_run(folder, tables).summary
    part, bending = summary["part"], 1000 * 2 / 12
    assert part["load_factors"][0] == pytest.approx(np.pi**2 * bending / 80**2 / 1e-2, rel=2e-3)
    assert part["probes"]["tip"][1] == pytest.approx(1e-2 * 40**3 / 3 / bending, rel=2e-3)
    assert part["singular_stress"] == pytest.approx(6 * 0.4 / 2, rel=0.02)
    assert part["max_stress"] == pytest.approx(6 * 0.39 / 2, rel=0.02)  # A thickness from the wall.
    assert summary["max_stress"] < 0.1 * part["max_stress"]
    assert part["mass"] == pytest.approx(240) == summary["mass"] and part["certified"]
    fields = from_root(
        lambda: dict(pyvista.read(folder / "part.vtu").point_data).keys() & {"stress", "mode_1"}
    )
    assert len(fields) == 2


def test_a_part_that_misses_a_limit_is_the_verdict_of_every_command(tmp_path, capsys):
    """One row of linear cells has 1.5 times Euler's factor of 51."""
    case = bar([20, 1], [20, 1], force=-1e-5, output={"pictures": True})
    result = solid_run(tmp_path, case, min_load_factor=60)
    summary, said = result.summary, (tmp_path / "run.log").read_text()
    assert all(limit["met"] for limit in summary["limits"]) and not result.feasible
    assert summary["part"]["load_factors"][0] == pytest.approx(51.4, rel=0.01)
    verdict = "The part is INFEASIBLE: min_load_factor is 60, and it has 51."
    assert said.index(verdict) < said.index("Its model") and "buckles as a whole" in said
    assert verdict in (tmp_path / "report.html").read_text() and (tmp_path / "part.png").exists()
    capsys.readouterr()
    assert not verify_run(tmp_path, threshold=None, thicken=False, nonlinear=False).feasible
    out = capsys.readouterr().out
    assert verdict in out and "MEETS min_load_factor" not in out
    export(result, "part.svg")
    assert verdict in capsys.readouterr().err


@pytest.fixture(scope="module")
def corrected(tmp_path_factory):
    return run(strut(), tmp_path_factory.mktemp("corrected"))


def test_corrections_make_the_part_meet_its_limits_and_leave_the_model_alone(tmp_path, corrected):
    plain = run(strut({"rounds": 0}), tmp_path)
    assert not plain.summary["part"]["feasible"] and not history_of(tmp_path, "corrections.csv")
    part, rows = corrected.summary["part"], history_of(corrected.output, "corrections.csv")
    assert corrected.feasible and part["load_factors"][0] > 2 * 0.999 and part["bodies"] == 1
    assert rows[-1]["round"] == part["corrections"] > 0
    assert "needs a correction: min_load_factor is 2" in (corrected.output / "run.log").read_text()
    assert rows[-1]["part_load_factor"] == part["load_factors"][0]
    assert corrected.load_factors == plain.load_factors and len(corrected.history) == 50
    np.testing.assert_array_equal(corrected.density, plain.density)
    assert (
        export(corrected, "copy.stl").read_bytes() == (corrected.output / "part.stl").read_bytes()
    )


@pytest.mark.long
@pytest.mark.parametrize(("room", "is_direct"), [(1.3, True), (0.9, False)])
def test_load_cases_add_little_to_a_parts_memory_and_multigrid_is_announced(
    tmp_path, monkeypatch, room, is_direct
):
    """There is that much room beside what one load case needs, and there are three."""
    estimate = MemoryBudget.estimate

    def crowded(budget, nodes, extent):
        is_the_part = budget.quadratic and budget.linear == "direct"
        if not is_the_part:
            return estimate(budget, nodes, extent)
        return 0.8 * budget.memory * budget.weight / room

    monkeypatch.setattr(MemoryBudget, "estimate", crowded)
    loads = [{"case": f"{n}", "where": {"x": 4}, "force": [-n, 0, 0]} for n in (1, 2, 3)]
    result = solid_run(tmp_path, bar([4, 1, 1], [8, 2, 2], load=loads, buckling={"modes": 1}))
    assert result.summary["part"]["certified"] == is_direct
    assert ("Multigrid takes over" not in " ".join(result.summary["warnings"])) == is_direct


@pytest.mark.long
def test_a_correction_stopped_by_a_signal_resumes_to_the_same_part(
    tmp_path, monkeypatch, corrected
):
    iterate, calls, live = Optimization.iterate, [], []

    def counted(self):
        calls.append(self)
        if len(calls) == 50 + 7:
            live.append((tmp_path / "report.html").read_text())
            signal.raise_signal(signal.SIGTERM)
        return iterate(self)

    monkeypatch.setattr(Optimization, "iterate", counted)
    with pytest.raises(bucklex.Interrupted):
        run(strut(), tmp_path)
    stopped = summary_of(tmp_path)
    assert stopped["status"] == "interrupted" and not stopped["feasible"]
    # It shows the part that it was correcting, and not the model, which meets its limits.
    assert stopped["part"]["corrections"] == 0 and (tmp_path / "part.stl").exists()
    assert all(
        "best part so far" in page for page in (*live, (tmp_path / "report.html").read_text())
    )
    rows = history_of(corrected.output, "corrections.csv")
    for _ in range(2):  # The second time, there is nothing left to do.
        part = run(strut(), tmp_path, resume=True).summary["part"]
        assert not list(tmp_path.glob("earlier-*"))
        assert len(calls) == 50 + sum(row["iteration"] > 0 for row in rows)
        assert part["load_factors"] == pytest.approx(
            corrected.summary["part"]["load_factors"], rel=1e-6
        )


@pytest.mark.long
def test_two_ranks_correct_the_part_as_one_does(tmp_path, corrected):
    """The iterations agree closely. The part's mesh is made anew, so it has its own small error."""
    succeed("run", write_case(tmp_path / "case.toml", strut()), "-o", tmp_path / "two", ranks=2)
    one, two = (
        history_of(path, "corrections.csv") for path in (corrected.output, tmp_path / "two")
    )
    for key in ("volume_fraction", "load_factor"):
        assert [row[key] for row in two[:20]] == pytest.approx([r[key] for r in one[:20]], rel=1e-3)
    ours, theirs = corrected.summary["part"], summary_of(tmp_path / "two")["part"]
    assert theirs["feasible"]
    assert theirs["volume_fraction"] == pytest.approx(ours["volume_fraction"], rel=0.01)
    assert (
        "The part MEETS min_load_factor"
        in succeed("verify", tmp_path / "two", "--no-nonlinear", ranks=2).stdout
    )


@pytest.mark.parallel
def test_a_near_miss_is_mended_by_an_offset(folder):
    start = np.zeros((48, 12))
    start[:, 4:8] = 1
    on_root(lambda: np.save(folder / "start.npy", start))
    load = {"where": {"x": 48, "y": [4, 8]}, "force": [-1e-3, 0]}
    # Euler's factor is 5.71, and the model's 3% more.
    stage = {"objective": "volume", "min_load_factor": 5.8, "iterations": 1, "beta": 64}
    tables = bar([48, 12], [48, 12], load=load, design={"initial": folder / "start.npy"})
    part = run(tables | {"optimize": stage, "part": NO_SHAPING}, folder / "out").summary["part"]
    assert [row["iteration"] for row in history_of(folder / "out", "corrections.csv")] == [0]
    assert part["feasible"] and 1 / 3 < part["volume_fraction"] < 1.02 / 3


@pytest.mark.parametrize("method", ["beso", "level-set"])
def test_each_method_has_a_part_as_stiff_as_its_model(tmp_path, method):
    stage = {"method": method, "objective": "compliance", "max_volume": 0.6, "iterations": 40}
    load = {"where": {"x": 2, "y": [0.4, 0.6]}, "force": [0, -1]}
    tables = column((40, 20), optimize=stage, load=load, buckling={"modes": 0}, part=NO_SHAPING)
    result = run(tables, tmp_path)
    part = result.summary["part"]
    assert result.feasible and (part["bodies"], part["corrections"]) == (1, 0)
    assert part["compliance"] == pytest.approx(result.compliance, rel=0.05)


def test_a_grey_trial_has_no_part_and_says_so(tmp_path):
    stage = {"objective": "compliance", "max_volume": 0.5, "iterations": 2}
    summary = run(column(optimize=stage, part={}), tmp_path).summary
    assert summary["part"] is None and not (tmp_path / "part.stl").exists()
    assert any("No part was built" in warning for warning in summary["warnings"])


def test_if_both_meshers_fail_the_run_keeps_its_results_and_says_so(tmp_path, monkeypatch):
    def flat(*_):
        raise ValueError("some of its cells are flat")

    monkeypatch.setattr(solid, "_require_sound", flat)
    result = solid_run(tmp_path, column((8, 3)))
    assert result.summary["part"] is None and result.load_factors
    assert not result.feasible
    assert 'id="verdict" class="bad"' in (page := (tmp_path / "report.html").read_text())
    assert "Its part is UNCHECKED: neither route" in page


def test_a_users_own_part_file_is_never_lost_and_ours_is_replaced(tmp_path):
    (tmp_path / "part.stl").write_text("mine")
    run(column((8, 3)), tmp_path)
    assert (tmp_path / "part.stl").read_text() == "mine"
    stage = {"objective": "compliance", "max_volume": 1, "iterations": 1}
    for _ in range(2):
        run(column((8, 3), optimize=stage, part={"rounds": 0}), tmp_path, overwrite=True)
    assert [path.read_text() for path in tmp_path.glob("earlier-*")] == ["mine"]
    run(column((8, 3)), tmp_path, overwrite=True)
    assert not list(tmp_path.glob("part.*"))


@pytest.mark.parallel
@pytest.mark.parametrize(("keys", "is_kept"), [({}, True), ({"keep_faces": False}, False)])
def test_a_cad_part_keeps_its_loaded_and_clamped_faces(folder, keys, is_kept):
    stage = {"objective": "compliance", "max_volume": 0.4, "iterations": 12, "beta": 8}
    tables = {"load": [{"where": "Tip", "force": [0, -1]}], "optimize": stage, "design": keys}
    pulled(write(folder / "bar.geo", BAR_GEO), "wall", "Tip", mesh={"cell_size": 0.1}, **tables)
    grid = pyvista.read(folder / "out/result.vtu")
    on_faces = np.abs(grid.cell_centers().points[:, 0] - 2) > 1.96
    assert (grid["density"][on_faces] == 1).all() == is_kept


def test_verify_thresholds_at_equal_volume(tmp_path):
    stage = {"objective": "compliance", "max_volume": 0.3, "iterations": 15}
    result = run(column(part=NO_PART, optimize=stage), tmp_path)
    succeed("verify", tmp_path, "--no-nonlinear", ranks=2)
    report = json.loads((tmp_path / "verification.json").read_text())
    assert report["feasible"] and report["threshold"] != 0.5
    assert report["volume_fraction"] == pytest.approx(result.volume_fraction, abs=3 / 450)


@pytest.mark.long
def test_a_stress_peak_in_a_fillet_is_shaped_away_and_stays_so_on_resuming(tmp_path):
    """The limit is a tenth below the part's peak, which is at the rim of a hole."""
    x, y = np.indices((60, 30)) + 0.5
    plate = 1.0 * (np.hypot((x - 30) * 2, y - 15) > 6)
    stage = {"objective": "volume", "iterations": 1, "beta": 16, "filter_radius": 1.5}
    tables = bar([60, 30], [60, 30], 30, design={"initial": plate}, buckling={"modes": 0})
    first = run(
        tables | {"optimize": stage | {"max_stress": 99}, "part": NO_SHAPING}, tmp_path / "first"
    )
    limit = 0.9 * first.summary["part"]["max_stress"]
    assert first.summary["max_stress"] < limit
    tables |= {"optimize": stage | {"max_stress": limit}, "part": {"shape_iterations": 15}}
    part = run(tables, tmp_path / "second").summary["part"]
    assert part["feasible"] and part["shape_iterations"] and not part["corrections"]
    assert part["volume_fraction"] < 1.003 * first.volume_fraction
    case = tmp_path / "second/resolved.toml"
    succeed("run", case, "-o", case.parent, "--resume", ranks=2)
    assert summary_of(case.parent)["part"]["max_stress"] == pytest.approx(part["max_stress"], 1e-5)


@pytest.mark.parallel
def test_a_pass_starts_from_the_variables_of_the_best_design_even_after_resuming():
    """Those are the ones that the filter and the projection turn into that design."""
    stage = {"objective": "volume", "max_stress": 2, "beta": 8, "iterations": 99}
    load = {"where": {"x": 20, "y": [4, 6]}, "force": [0, -1]}
    model = model_of(bar([20, 10], [20, 10], load=load, buckling={"modes": 0}, optimize=stage))
    with closing(Optimization(model, Clock(), np.ones(len(model.volumes)), None)) as first:
        while first.result is first.density:
            assert first.iterate()["iteration"] < 99
        saved = first.save()
    with (
        closing(Optimization(model, Clock(), saved.cell_arrays["density"], saved)) as resumed,
        closing(DensityMap(model, model.case.optimize[0])) as mapping,
    ):
        made = mapping.design(resumed.variables_of_result(), 8).density
        np.testing.assert_allclose(made, first.result, atol=1e-10)
