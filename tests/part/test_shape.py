"""Shape optimization of a part, from given designs whose best shapes are known."""

import signal

import numpy as np
import pytest

import bucklex
from bucklex.part.shape.descent import Descent
from bucklex.store.part_files import read_part
from cases import bar, history_of, run, succeed, summary_of, write_case

AS_GIVEN = {"iterations": 1, "beta": 64}


def strip(steps=20, **stage):
    """A column of 48 by 4 in a domain three times as wide. Euler's factor is 5.71."""
    start = np.zeros((48, 12))
    start[:, 4:8] = 1
    load = {"where": {"x": 48, "y": [4, 8]}, "force": [-1e-3, 0]}
    tables = bar([48, 12], [48, 12], load=load, design={"initial": start.tolist()})
    return tables | {"optimize": AS_GIVEN | stage, "part": {"shape_iterations": steps}}


def lightest(**keys):
    return strip(objective="volume", min_load_factor=5, **keys)


def shape_rows(folder):
    return [row for row in history_of(folder, "corrections.csv") if row.get("shape")]


@pytest.fixture(scope="module")
def lightened(tmp_path_factory):
    return run(lightest(), tmp_path_factory.mktemp("lightened"))


def test_a_part_with_strength_to_spare_ends_at_its_limit_and_beats_a_thinner_strip(lightened):
    part, rows = lightened.summary["part"], shape_rows(lightened.output)
    assert lightened.feasible and part["load_factors"][0] == pytest.approx(5, rel=0.01)
    assert part["volume_fraction"] < 0.95 * (5 / 5.71) ** (1 / 3) / 3
    assert part["shape_iterations"] == len(rows) and part["corrections"] == 0
    assert rows[-1]["part_load_factor"] == part["load_factors"][0]


def test_a_column_nears_the_strongest_of_its_volume(tmp_path):
    """Tadjbakhsh and Keller (1962): if I goes with A^3, the best gains 125 / (9 pi^2) = 1.41.

    That one ends in a point, where ours keeps the width of its load.
    """
    part = run(strip(40, objective="buckling", max_volume=1 / 3), tmp_path).summary["part"]
    assert part["feasible"] and 1.25 < part["load_factors"][0] / 5.71 < 1.41


@pytest.mark.long
def test_a_hole_under_stresses_of_two_to_one_becomes_the_ellipse_of_theory(tmp_path):
    """Durelli and Murray (1943): with axes in that ratio, the whole rim has their sum.

    A circle has five thirds of that. The model is a quarter of the plate.
    """
    x, y = np.indices((60, 60)) + 0.5
    tables = bar([60, 60], [60, 60], buckling={"modes": 0}, part={"cell_size": 2})
    tables["design"] = {"initial": 1.0 * (np.hypot(x, y) > 5)}
    tables["support"] = [{"where": {axis: 0}, "fix": [axis]} for axis in "xy"]
    tables["load"] = [
        {"where": {"x": 60}, "force": [120, 0]},
        {"where": {"y": 60}, "force": [0, 60]},
    ]
    tables["optimize"] = AS_GIVEN | {"objective": "volume", "max_stress": 1.03 * 3}
    assert run(tables, tmp_path).summary["part"]["feasible"]
    part = read_part(tmp_path)
    rim = part.mesh.points[np.unique(part.mesh.boundary.nodes[part.free])]
    axes = rim.max(axis=0)
    assert axes[0] / axes[1] == pytest.approx(2, rel=0.1)
    np.testing.assert_allclose(np.linalg.norm(rim / axes, axis=1), 1, atol=0.04)


def test_the_surface_keeps_out_of_a_void_and_off_a_solid_and_its_foot_on_the_support(tmp_path):
    """The column would widen at its foot, and narrow towards its tip."""
    tables = strip(objective="buckling", max_volume=1 / 3)
    tables["support"] = [{"where": {"x": 0, "y": [3.5, 12]}}]
    tables["region"] = [
        {"where": {"x": [4, 12], "y": [8.2, 12]}, "keep": "void"},
        {"where": {"x": [38, 42], "y": [4.2, 7.8]}, "keep": "solid"},
    ]
    assert run(tables, tmp_path).summary["part"]["load_factors"][0] > 1.15 * 5.71
    part = read_part(tmp_path)
    x, y = part.mesh.points[np.unique(part.mesh.boundary.nodes)].T
    assert y[(x > 4.01) & (x < 11.99)].max() < 8.2 + 1e-6 < y[x == 0].max()
    assert np.abs(y[(x > 38.01) & (x < 41.99)] - 6).min() > 1.8 - 1e-6
    assert y[x == 0].min() >= 3.5 - 1e-6 and np.ptp(y[x == 48]) >= 4


def test_no_wall_is_thinned_below_min_size(tmp_path):
    part = run(lightest(min_size=3.5), tmp_path).summary["part"]
    assert part["feasible"] and part["shape_iterations"] and part["thinnest_wall"] > 3.4


def test_a_mirror_holds_under_a_load_that_lacks_it(tmp_path):
    tables = strip(objective="compliance", max_volume=1 / 3, mirror=["y"])
    tables["load"] = {"where": {"x": 48, "y": [4, 8]}, "force": [-1e-2, 1e-3]}
    summary = run(tables, tmp_path).summary
    assert summary["feasible"] and summary["part"]["compliance"] < 0.8 * summary["compliance"]


def test_the_ultimate_load_of_a_lightest_part_ends_just_above_its_limit(tmp_path):
    tables = strip(objective="volume")
    tables["material"] = {"young": 1.0, "poisson": 0.3, "yield_stress": 2e-3}
    tables["load"]["force"] = [-2.5e-3, 0]
    summary = run(tables | {"buckling": {"modes": 2, "out_of_plane": False}}, tmp_path).summary
    assert summary["feasible"] and 1 <= summary["part"]["ultimate"]["load_factor"] < 1.08


@pytest.mark.long
def test_it_resumes_after_a_signal_and_then_has_nothing_left_to_do(
    tmp_path, monkeypatch, lightened
):
    step, calls = Descent.step, []

    def counted(*arguments):
        calls.append(None)
        if len(calls) == 4:
            signal.raise_signal(signal.SIGTERM)
        return step(*arguments)

    monkeypatch.setattr(Descent, "step", counted)
    with pytest.raises(bucklex.Interrupted):
        run(lightest(), tmp_path)
    assert len(shape_rows(tmp_path)) == 4
    for _ in range(2):
        part, whole = run(lightest(), tmp_path, resume=True).summary["part"], lightened.summary
        assert len(calls) == part["shape_iterations"] == whole["part"]["shape_iterations"]
        assert part["volume_fraction"] == pytest.approx(whole["part"]["volume_fraction"], rel=1e-5)

    finer = lightest() | {"part": {"cell_size": 0.7, "rounds": 0}}
    again = run(finer, tmp_path, resume=True).summary["part"]
    assert again["cells"] > 3 * part["cells"]
    assert again["load_factors"][0] == pytest.approx(part["load_factors"][0], rel=5e-3)


@pytest.mark.long
def test_two_ranks_take_the_same_steps_as_one(tmp_path):
    tables = lightest(max_stress=3.4e-4, steps=8)
    one = run(tables, tmp_path / "one").output
    succeed("run", write_case(tmp_path / "case.toml", tables), "-o", tmp_path / "two", ranks=2)
    for key in ("volume_fraction", "load_factor", "max_stress"):
        ours, theirs = ([row[key] for row in shape_rows(f)] for f in (one, tmp_path / "two"))
        assert len(ours) == 8 and theirs == pytest.approx(ours, rel=1e-4)
    assert summary_of(tmp_path / "two")["feasible"]


@pytest.mark.long
def test_a_round_column_nears_the_strongest_of_its_volume(tmp_path):
    """Keller (1960): a round one can gain a third."""
    y, z = np.indices((10, 10)) - 4.5
    start = np.broadcast_to((3.3 - np.hypot(y, z)).clip(0, 1), (20, 10, 10))
    load = {"where": {"x": 60, "y": [4, 6], "z": [4, 6]}, "force": [-1e-2, 0, 0]}
    tables = bar([60, 10, 10], [20, 10, 10], load=load, design={"initial": start})
    tables["optimize"] = {"objective": "buckling", "max_volume": 0.26, "filter_radius": 0.5}
    tables["optimize"] |= {"iterations": 1, "beta": 0.01, "mirror": ["y", "z"]}
    part = run(tables | {"part": {"shape_iterations": 18, "cell_size": 4}}, tmp_path).summary[
        "part"
    ]
    euler = np.pi * (100 * part["volume_fraction"]) ** 2 / (16 * 60**2) / 1e-2
    assert part["feasible"] and 1.25 < part["load_factors"][0] / euler < 1.4
    mesh = (shaped := read_part(tmp_path)).mesh
    x, y, z = mesh.points[np.unique(mesh.boundary.nodes[shaped.free])].T
    radii = np.hypot(y - 5, z - 5)[x < 50]
    assert np.abs(radii / np.polyval(np.polyfit(x[x < 50], radii, 4), x[x < 50]) - 1).max() < 0.1
