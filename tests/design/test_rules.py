"""Overhang and draw. Parts are judged on their STL, by independent code."""

from contextlib import closing

import numpy as np
import pytest
import pyvista
from hypothesis import given
from hypothesis import strategies as st

import bucklex
from bucklex.case.tables.stage import Stage
from bucklex.design.mapping import DensityMap
from bucklex.design.rules import rule as layer_rules
from bucklex.optimize.taylor import taylor_order
from cases import (
    NO_PART,
    assert_same_run,
    bar,
    discretized,
    model_of,
    order_of,
    run,
    succeed,
    write_case,
)
from mesh.test_cad_voxels import bent_tube

STAGE = {"objective": "compliance", "max_volume": 0.35}
QUICK = {"iterations": 60, "beta": {"start": 2, "end": 16, "factor": 2, "every": 8, "after": 24}}
DECK = {"where": {"x": [6, 12], "y": [5, 6]}, "keep": "solid"}
RULES = [
    {"overhang": {"direction": "+y"}},
    {"overhang": {"direction": "-x", "angle": 30}, "mirror": ["y"]},
    {"overhang": {"direction": "+y", "angle": 60}, "min_size": 2},
    {"draw": "-y"},
    {"draw": "+y", "min_size": 2, "size_rule": "opening"},
    {"draw": "y", "mirror": ["y"]},
]


def on_layers(shape, **keys):
    """The rule of those keys on unit cells, none of which is kept."""
    stage, nothing = Stage(**STAGE | keys), np.zeros(shape, dtype=bool)
    return layer_rules.RULES[stage.rule.key](stage, np.ones(len(shape)), nothing, nothing)


def cantilever(size, **stage):
    """Bent along y."""
    force = [0, -1, 0][: len(size)]
    load = {"where": {"x": size[0], "y": [0.4 * size[1], 0.6 * size[1]]}, "force": force}
    return bar(size, size, load=load, buckling={"modes": 0}, part=NO_PART, optimize=STAGE | stage)


@pytest.mark.parallel
@pytest.mark.parametrize("size", [[12, 6], [12, 6, 4]])
@pytest.mark.parametrize("rule", RULES)
def test_the_gradients_pass_through_the_rule(size, rule):
    tables = bar(size, size, optimize=STAGE | rule, region=[DECK] * ("mirror" not in rule))
    with discretized(tables) as discretization:
        for name in ("compliance", "buckling", "volume"):
            assert order_of(name, discretization) == pytest.approx(2, abs=0.15)


@pytest.mark.parallel
def test_the_gradient_of_the_support_under_a_kept_region():
    model = model_of(cantilever([12, 6, 4], **RULES[0]) | {"region": DECK})
    cells = model.cells.indices
    with closing(DensityMap(model, model.case.optimize[0])) as mapping:

        def shortfall(variables):
            mapping.design(variables, 2)
            return mapping.constraints()[0]

        x, direction = 0.3 + 0.2 * np.sin(12.9 * cells), 0.6 + np.cos(78.2 * cells)
        assert shortfall(x).value > 0 > shortfall(np.ones_like(x)).value
        assert taylor_order(shortfall, x, direction) == pytest.approx(2, abs=0.15)


@given(st.integers(0, 999), st.booleans())
def test_a_shadow_never_falls_along_the_way_of_the_tool(seed, parted):
    values = np.random.default_rng(seed).random((8, 5)) ** 3
    shadow = on_layers((8, 5), draw="y" if parted else "+y").apply(values)
    rises = np.diff(shadow, axis=0)
    assert (rises[4 * parted :] <= 0).all() and (rises[: 3 * parted] >= 0).all()
    assert (shadow > values - 1e-3).all() and shadow.max() <= 1


@pytest.mark.quick
@pytest.mark.parametrize("angle", [30, 45, 60])
def test_what_grows_from_a_stub_is_no_flatter_than_the_angle(angle):
    """Geometry: the half width of a cone grows by its height over the tangent of its slope."""
    wanted = np.ones((31, 141))
    wanted[0] = abs(np.arange(141) - 70) < 5
    printer = on_layers(wanted.shape, overhang={"direction": "+y", "angle": angle})
    widths = (printer.apply(wanted) > 0.5).sum(axis=1)
    slope = np.degrees(np.arctan2(30, (widths[30] - widths[0]) / 2))
    assert angle <= slope < angle + 9


def fraction_that_looks_down(stl, up, least_slope):
    """Of the surface: what is flatter than that slope, looks down, and is not on the plate."""
    surface = pyvista.read(stl)
    corners = surface.points[surface.regular_faces].astype(float)
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    areas, is_on_plate = np.linalg.norm(normals, axis=1), (abs(corners @ up) < 1e-4).all(axis=1)
    is_flat = -normals @ up > np.cos(np.radians(least_slope)) * areas
    return areas[is_flat & ~is_on_plate].sum() / areas.sum()


def short_cantilever(folder, **rule):
    return run(cantilever([24, 12, 8], **rule | QUICK) | {"part": {"rounds": 0}}, folder)


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return short_cantilever(tmp_path_factory.mktemp("plain"))


@pytest.mark.long
@pytest.mark.parametrize(
    ("rule", "up", "slope"),
    [({"overhang": {"direction": "+y"}}, [0, 1, 0], 43), ({"draw": "+z"}, [0, 0, 1], 88)],
)
def test_the_part_keeps_the_rule_at_a_small_price(plain, tmp_path, rule, up, slope):
    ruled = short_cantilever(tmp_path, **rule)
    before, after = (
        fraction_that_looks_down(result.output / "part.stl", up, slope) for result in (plain, ruled)
    )
    part = ruled.summary["part"]
    assert after < 0.01 and before > 0.03 and part["cavities"] == 0
    assert part[next(iter(rule))]["broken_share"] == pytest.approx(after, abs=2e-3)
    assert part["compliance"] < 1.3 * plain.summary["part"]["compliance"]
    assert "breaks the" in (ruled.output / "report.html").read_text()


@pytest.mark.long
def test_a_kept_region_that_carries_no_load_is_supported_too(tmp_path):
    shelf = {"where": {"x": [44, 56], "y": [22, 24]}, "keep": "solid"}
    load = {"where": {"x": 24, "y": 0}, "force": [0, -1]}
    tables = cantilever([60, 24], **RULES[0]) | {"region": shelf, "load": load, "part": {}}
    result = run(tables, tmp_path)
    assert (result.density[45:55, 21] > 0.5).all()
    assert result.summary["part"]["overhang"]["broken_share"] < 0.02


def test_a_closed_cavity_is_counted_and_warned_of(tmp_path):
    hollow = {"where": {"x": [3, 6], "y": [2, 4], "z": [2, 4]}, "keep": "void"}
    tables = cantilever([9, 6, 6], max_volume=1, iterations=2, beta=16, **RULES[0])
    summary = run(tables | {"region": hollow, "part": {"rounds": 0}}, tmp_path).summary
    assert summary["part"]["cavities"] == 1
    # Geometry: only the cavity's roof looks down. Its area is 6, of 288 outside and 32 inside.
    assert summary["part"]["overhang"]["broken_share"] == pytest.approx(6 / 320, rel=0.1)
    assert all(any(word in text for text in summary["warnings"]) for word in ("powder", "1.9%"))


@pytest.mark.long
@pytest.mark.parametrize("rule", [{"overhang": {"direction": "+z"}}, {"draw": "x"}])
def test_on_voxels_and_coarser_cells_two_ranks_match_one(tmp_path, rule):
    tables = bent_tube(tmp_path, **rule, coarsen=2, iterations=5, mirror=["y"])
    tables["mesh"]["file"] = str(tables["mesh"]["file"])
    history = run(tables, tmp_path / "1").history
    assert history[-1]["compliance"] < history[1]["compliance"] and history[0]["coarsen"] == 2
    succeed("run", write_case(tmp_path / "case.toml", tables), "-o", tmp_path / "2", ranks=2)
    assert_same_run(tmp_path / "2", tmp_path / "1", 1e-3)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"draw": "+z"}, "draw: a 2D mesh has no z"),
        ({"draw": "up"}, "draw"),
        ({"draw": "+y", "mirror": ["y"]}, "tells up from down"),
        ({"draw": "x", "method": "beso"}, 'goes with method = "density"'),
        ({"draw": "x"} | RULES[0], "Remove one"),
        ({"overhang": {"direction": "+y", "angle": 75}}, "overhang.angle"),
    ],
)
def test_a_rule_that_cannot_hold_is_refused(keys, words):
    with pytest.raises(bucklex.InputError, match=words):
        model_of(cantilever([12, 6], **keys))


@pytest.mark.quick
def test_both_tools_reach_the_middle_of_an_odd_number_of_layers():
    """So a mirrored design has a mirrored shadow. The gradient is that of central differences."""
    values, direction, weights = np.random.default_rng(0).uniform(0.1, 0.9, (3, 7, 4))
    shadow = on_layers((7, 4), draw="y")
    ahead, behind = (shadow.apply(values + step * direction) for step in (1e-6, -1e-6))
    np.testing.assert_allclose(shadow.apply(values[::-1])[::-1], shadow.apply(values))
    slope = np.sum(shadow.pull_back(weights) * direction)
    assert slope == pytest.approx(np.sum(weights * (ahead - behind)) / 2e-6, rel=1e-6)
