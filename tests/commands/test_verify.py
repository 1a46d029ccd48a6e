"""`bucklex verify`."""

import json

import numpy as np
import pytest

import bucklex
from bucklex.analysis.buckling.locality import extent
from bucklex.commands.export import export_run
from bucklex.commands.verify import verify_run
from bucklex.diagnostics.advice import thin_fraction
from bucklex.mesh.geometry.grid import Grid
from bucklex.mesh.voxels import box_mesh
from bucklex.runtime.parallel import from_root, on_root
from cases import NO_PART, bar, column, run, succeed, two_stages


@pytest.mark.long
def test_the_figures_are_those_of_the_thresholded_design_on_one_rank_and_two(tmp_path):
    stages = two_stages(15, 20)
    buckling = {"modes": 4, "max_modes": 4, "solver": "multilevel"}
    grey = run(column((60, 30), part=NO_PART, optimize=stages, buckling=buckling), tmp_path / "run")
    np.save(tmp_path / "bw.npy", grey.density >= 0.5)
    exact = run(column((60, 30), design={"initial": tmp_path / "bw.npy"}), tmp_path / "exact")
    for ranks in (1, 2):
        options = "-n", ranks, "--no-nonlinear", "--threshold", 0.5
        said = succeed("verify", grey.output, *options).stdout
        report = json.loads((grey.output / "verification.json").read_text())
        assert report["certified"] and report["greyness"] == grey.summary["greyness"]
        assert report["load_factors"] == pytest.approx(exact.load_factors, rel=1e-6)
        assert report["change"]["compliance"] == pytest.approx(
            exact.compliance / grey.compliance - 1
        )
        ratio = exact.compliance / grey.history[15]["compliance"]
        assert [limit["value"] for limit in report["limits"]] == pytest.approx(
            [exact.volume_fraction, ratio]
        )
        assert report["modes"][0]["mac"] > 0.99 and report["modes"][0]["coarse_mode"] == 1
        assert "MEETS max_compliance_ratio = 2.5" in said.splitlines()[-1]


def test_a_limit_that_only_grey_material_meets_fails(tmp_path, capsys):
    stage = {"objective": "compliance", "max_volume": 0.6, "iterations": 1, "beta": 1e-3}
    assert run(column(part=NO_PART, optimize=stage), tmp_path).feasible
    assert not verify_run(tmp_path, threshold=0.5, thicken=False, nonlinear=False).feasible
    assert "FAILS max_volume = 0.6, with 1." in capsys.readouterr().out


@pytest.mark.long
@pytest.mark.parallel
def test_thickening_removes_a_local_mode_for_under_one_percent_of_volume(folder):
    """A stout column, with a window in one side that leaves a thin strut."""
    density = np.zeros((240, 50))
    density[:, 5:45] = 1
    density[100:140, 6:12] = 0
    tables = bar(
        [24, 5], [240, 50], design={"initial": folder / "start.npy"}, element="incompatible"
    )
    tables |= {
        "load": [{"where": {"x": 24, "y": [0.5, 4.5]}, "force": [-1, 0]}],
        "buckling": {"modes": 1},
    }
    on_root(lambda: np.save(folder / "start.npy", density))
    run(tables, folder / "run")
    report = bucklex.open_run(folder / "run").verify(threshold=0.5, thicken=True, nonlinear=False)
    assert report["modes"][0]["local"]
    thickened = report["thickened"]
    assert not thickened["modes"][0]["local"]
    assert 0 < thickened["change"]["volume_fraction"] < 0.01
    assert thickened["change"]["load_factor"] > 0.5
    again = run(
        tables | {"design": {"initial": folder / "run/thickened"}}, folder / "run", overwrite=True
    )
    assert again.load_factors == pytest.approx(thickened["load_factors"])
    assert not (folder / "run/thickened").exists()


@pytest.mark.quick
@pytest.mark.parametrize("cells", [(8, 8), (8, 8, 3)])
@pytest.mark.parametrize(
    ("rows", "fraction"), [([0], 1), ([3], 1), ([0, 1], 0), ([2, 3, 4, 7], 1 / 4), ([], 0)]
)
def test_the_thin_fraction_counts_the_walls_of_one_cell(cells, rows, fraction):
    solid = np.zeros(cells, dtype=bool)
    solid[:, rows] = True
    assert thin_fraction(box_mesh(Grid(cells, cells)), solid.ravel()) == fraction


@pytest.mark.long
@pytest.mark.parallel
@pytest.mark.parametrize("thickness", [1, 2])
def test_run_verify_and_export_warn_of_members_one_cell_thick(folder, log, thickness):
    start = np.zeros((12, 6))
    start[:, :thickness] = start[:, -thickness:] = 1
    on_root(lambda: np.save(folder / "start.npy", start))
    stage = {"objective": "compliance", "max_volume": 0.9, "iterations": 1, "filter_radius": 0.2}
    tables = bar(
        [2, 1], [12, 6], design={"initial": folder / "start.npy"}, part=NO_PART, optimize=stage
    )
    path = run(tables, folder / "out").output
    verify_run(path, threshold=0.5, thicken=False, nonlinear=False)
    export_run(path, folder / "part.stl", quadratic=False, overwrite=False)
    warnings = from_root(lambda: log.text.count("100% of the material is only one cell thick"))
    assert warnings == (3 if thickness == 1 else 0)


def test_extent_is_the_fraction_that_holds_nine_tenths_of_the_energy():
    assert extent(np.ones(10), np.ones(10)) == pytest.approx(0.9)
    assert extent(np.array([5.0, 0, 0, 7]), np.array([1.0, 1, 2, 0])) == pytest.approx(0.9 / 4)


@pytest.mark.quick
def test_a_folder_without_a_finished_run_is_refused(tmp_path):
    with pytest.raises(bucklex.InputError, match="folder of a finished run"):
        verify_run(tmp_path / "absent", threshold=None, thicken=False)
    assert list(tmp_path.iterdir()) == []
