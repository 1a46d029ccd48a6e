"""Mirrors, extrusion, the smallest member, and limits on stress and on several load cases."""

from contextlib import closing

import numpy as np
import pytest
from scipy import ndimage

from bucklex.design.filters.choice import make_filter
from cases import NO_PART, bar, column, model_of, run

QUICKLY_SHARP = {"start": 2, "end": 32, "factor": 2, "every": 8, "after": 16}
DOWN = {"where": {"x": 2, "y": [0.4, 0.6]}, "force": [0, -1e-3]}


@pytest.mark.parallel
@pytest.mark.parametrize("method", ["density", "beso", "level-set"])
def test_a_mirrored_design_is_exactly_symmetric(folder, method):
    """The load is not, and the mirror in x spans both ranks."""
    stage = {"method": method, "objective": "compliance", "max_volume": 0.5, "iterations": 5}
    load = {"where": {"x": 2, "y": [0, 0.2]}, "force": [-1e-3, -1e-3]}
    tables = column(
        (30, 15),
        load=load,
        buckling={"modes": 0},
        part=NO_PART,
        optimize=stage | {"mirror": ["x", "y"]},
    )
    density = run(tables, folder).density
    assert np.ptp(density) > 0.3
    np.testing.assert_array_equal(density, density[::-1])
    np.testing.assert_array_equal(density, density[:, ::-1])


@pytest.mark.parallel
@pytest.mark.parametrize("method", ["density", "beso", "level-set"])
def test_an_extruded_design_does_not_vary_along_its_axis(folder, method):
    stage = {"method": method, "objective": "compliance", "max_volume": 0.5, "iterations": 3}
    load = {"where": {"x": 1, "y": 0, "z": 0}, "force": [0, -1e-3, 1e-4]}
    tables = bar(
        [1, 1, 1.2],
        [8, 8, 6],
        load=load,
        buckling={"modes": 0},
        part=NO_PART,
        optimize=stage | {"extrude": "z"},
    )
    density = run(tables, folder).density
    assert np.ptp(density) > 0.1 and not np.ptp(density, axis=2).any()


@pytest.mark.parallel
def test_min_size_erodes_the_edges_of_an_extruded_plate_but_not_its_faces():
    """A mean of solid is solid."""
    stage = {"objective": "compliance", "max_volume": 0.5, "extrude": "z", "min_size": 0.75}
    model = model_of(bar([4, 4, 0.5], [16, 16, 2], optimize=stage))
    with closing(make_filter(model, model.case.optimize[0])) as smooth:
        filtered = smooth.apply(np.ones_like(model.volume_fractions))
    is_inner = np.abs(model.cells.indices // 2 % 16 - 7.5) < 5
    assert filtered[is_inner] == pytest.approx(1) and filtered.min() < 0.8


def thinnest_member(density):
    """In cells: the widest disc that can roll through every member, which keeps the topology."""
    solid = np.pad(density > 0.5, 1).repeat(4, axis=0).repeat(4, axis=1)
    depths = ndimage.distance_transform_edt(solid) / 4

    def topology(depth):
        return ndimage.label(depths > depth, np.ones((3, 3)))[1], ndimage.label(depths <= depth)[1]

    return next(width for width in np.arange(0.5, 20, 0.25) if topology(width / 2) != topology(0))


def test_no_member_is_thinner_than_asked(tmp_path):
    stage = {"objective": "compliance", "max_volume": 0.35, "iterations": 60, "beta": QUICKLY_SHARP}
    kept = {"where": {"x": [1.85, 2], "y": [0.4, 0.6]}, "keep": "solid"}

    def optimized(name, **keys):
        tables = column(
            (80, 40),
            load=DOWN,
            region=kept,
            buckling={"modes": 0},
            part=NO_PART,
            optimize=stage | keys,
        )
        return run(tables, tmp_path / name)

    robust, plain = optimized("robust", min_size=0.125), optimized("plain", filter_radius=0.125)
    assert robust.feasible and robust.summary["greyness"] < 0.05
    assert thinnest_member(plain.density) < 0.125 * 40 <= thinnest_member(robust.density)


@pytest.mark.long
def test_the_opening_loses_less_against_buckling_than_the_erosion(tmp_path):
    stage = {"objective": "buckling", "max_volume": 0.45, "min_size": 3, "iterations": 200}
    load = {"where": {"x": 100, "y": [8, 12]}, "force": [-1e-3, 0]}
    tables = bar([100, 20], [100, 20], load=load, buckling={"modes": 4, "max_modes": 8})
    opened, eroded = (
        run(tables | {"optimize": stage | {"size_rule": rule}}, tmp_path / rule)
        for rule in ("opening", "erosion")
    )
    assert opened.load_factors[0] > 1.05 * eroded.load_factors[0]
    assert opened.history[-1]["load_factor"] > 0.8 * opened.load_factors[0]
    assert thinnest_member(opened.density) >= 3


def test_a_design_for_two_opposite_loads_meets_its_limit_under_each(tmp_path):
    loads = [DOWN | {"case": "down"}, DOWN | {"case": "up", "force": [0, 8e-4]}]
    stage = {
        "objective": "volume",
        "min_load_factor": 3,
        "max_compliance_ratio": 5,
        "iterations": 50,
    }
    stage |= {"beta": 4, "ks": 50, "filter_radius": 0.1}
    result = run(
        column(
            (32, 16),
            load=loads,
            buckling={"modes": 2, "max_modes": 4},
            part=NO_PART,
            optimize=stage,
        ),
        tmp_path / "both",
    )
    assert result.feasible and result.load_factors[0] < 3.3
    for load in loads:
        alone = column((32, 16), load=load, design={"initial": result.output})
        assert run(alone, tmp_path / load["case"]).load_factors[0] > 3 * 0.999


@pytest.mark.parallel
def test_the_true_peak_stress_meets_its_limit(folder):
    """A bar in tension needs the section force / stress. Grey cells count by sqrt(density)."""
    rollers = [{"where": {"x": 0}, "fix": "x"}, {"where": {"x": 0, "y": 0.5}}]
    stage = {
        "objective": "volume",
        "max_stress": 2.0,
        "iterations": 25,
        "beta": 1e-3,
        "stress_norm": 10,
        "ks": 1,
    }
    stage |= {"extrude": "x", "penalty": 1.5, "filter_radius": 2}
    result = run(
        bar(
            [2, 1],
            [4, 2],
            force=1.0,
            support=rollers,
            buckling={"modes": 0},
            part=NO_PART,
            optimize=stage,
        ),
        folder,
    )
    assert result.summary["max_stress"] == pytest.approx(2, rel=0.002)
    assert result.volume_fraction == pytest.approx(0.5, rel=0.005)
