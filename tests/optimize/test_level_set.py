"""The level-set method."""

import numpy as np
import pytest

from bucklex.analysis.solution import solve
from bucklex.design.continuation import settings_at
from bucklex.design.level_set.boundary import LevelSet
from bucklex.responses.registry import BUILT_IN
from bucklex.runtime.parallel import global_max, global_sum, total
from cases import (
    NO_PART,
    bar,
    column,
    discretized,
    model_of,
    run,
)

STAGE = {"method": "level-set", "objective": "compliance", "max_volume": 0.5}


def short_cantilever(cells=(60, 30), **tables):
    load = [{"where": {"x": 2, "y": [0.45, 0.55]}, "force": [0, -1e-3]}]
    return column(cells, load=load, buckling={"modes": 0}) | tables


@pytest.mark.parallel
@pytest.mark.parametrize(("size", "cells"), [([2, 1], [60, 30]), ([2, 1, 1], [20, 10, 10])])
def test_a_small_motion_changes_the_responses_as_predicted(size, cells):
    holes = {"holes": [2, 1, 0][: len(size)], "hole_radius": 0.27, "ks": 30}
    with discretized(bar(size, cells, optimize=STAGE | holes)) as discretization:
        model, (stage,) = discretization.model, discretization.model.case.optimize
        level_set, settings = LevelSet(model, stage), settings_at(stage, 1)

        def responses(field):
            solution = solve(discretization, level_set.density(field), settings.penalties)
            names = ("volume", "compliance", "buckling")
            found = [BUILT_IN[name](solution, settings.aggregation) for name in names]
            return [np.array(part) for part in zip(*found, strict=True)]

        field = level_set.with_holes()
        values, gradients = responses(field)
        boundary = level_set.boundary(field, gradients)
        along = level_set._lattice.node_grid_indices[0, boundary.nodes] / cells[0]
        motion = -0.02 * level_set.spacing[0] * (1 + np.sin(3 * along))
        changes = responses(level_set.advected(field, boundary.nodes, motion))[0] - values
        level_set.close()
    np.testing.assert_allclose(total(motion @ boundary.derivatives), changes, rtol=0.05)


@pytest.mark.parallel
@pytest.mark.parametrize(("size", "cells"), [([2, 1], [60, 30]), ([2, 1, 1], [32, 16, 20])])
def test_fractions_are_volumes_and_reinitialization_keeps_them(size, cells):
    model = model_of(bar(size, cells, optimize=STAGE | {"holes": [2, 1, 1][: len(size)]}))
    level_set = LevelSet(model, model.case.optimize[0])

    def volume(field):
        return global_sum(model.volume_fractions * level_set.density(field))

    distance = level_set.with_holes()
    ball = np.pi * 0.3**2 if len(size) == 2 else 4 / 3 * np.pi * 0.3**3
    assert volume(distance) == pytest.approx(1 - ball, rel=0.005)
    distorted = distance * (2.2 + np.sin(level_set._lattice.node_grid_indices[0] / 5))
    restored = level_set.reinitialized(distorted)
    assert volume(restored) == pytest.approx(volume(distorted), rel=0.005)
    assert global_max(np.abs(restored - distance)) < global_max(np.abs(distorted - distance)) / 3
    level_set.close()


def test_the_stiffest_cantilever_is_as_good_as_the_density_methods(tmp_path):
    crisp = run(short_cantilever(optimize=STAGE | {"iterations": 90}), tmp_path / "level-set")
    stage = {"objective": "compliance", "max_volume": 0.5, "iterations": 70, "filter_radius": 0.06}
    stage["beta"] = {"start": 2, "end": 16, "factor": 2, "every": 10, "after": 30}
    grey = run(short_cantilever(optimize=stage), tmp_path / "density")

    def thresholded(result, name):
        np.save(tmp_path / "design.npy", result.density > np.median(result.density))
        return run(short_cantilever(design={"initial": tmp_path / "design.npy"}), tmp_path / name)

    assert crisp.feasible and crisp.volume_fraction > 0.495
    assert crisp.compliance == min(row["compliance"] for row in crisp.history if row["feasible"])
    rival = thresholded(grey, "rival").compliance
    assert crisp.compliance == pytest.approx(rival, rel=0.05)
    assert thresholded(crisp, "level-set-crisp").compliance == pytest.approx(rival, rel=0.05)


@pytest.mark.long
@pytest.mark.parametrize("volume", [0.3, 0.5])
def test_with_defaults_it_is_within_three_percent_of_density_and_beso(tmp_path, volume):
    def compliance(method):
        load = {"where": {"x": 100, "y": [19, 21]}, "force": [0, -1]}
        stage = STAGE | {"method": method, "max_volume": volume}
        tables = bar(
            [100, 40], [100, 40], load=load, buckling={"modes": 0}, part=NO_PART, optimize=stage
        )
        result = run(tables, tmp_path / method)
        assert result.feasible
        return result.compliance

    assert compliance("level-set") < 1.03 * min(compliance("density"), compliance("beso"))


def test_least_volume_under_buckling_limits_after_a_density_stage(tmp_path):
    regions = [
        {"where": {"x": [1.9, 2], "y": [0.4, 0.6]}, "keep": "solid"},
        {"where": {"center": [0.5, 0.5], "radius": 0.1}, "keep": "void"},
    ]
    first = {"objective": "compliance", "max_volume": 0.6, "iterations": 10, "beta": 4}
    second = {"method": "level-set", "objective": "volume", "min_load_factor": 5, "iterations": 25}
    result = run(column((40, 20), region=regions, part=NO_PART, optimize=[first, second]), tmp_path)
    assert result.history[10]["volume_fraction"] == pytest.approx(0.6, abs=0.06)
    assert result.feasible and result.certified and result.volume_fraction < 0.5
    assert 5 * 0.999 < result.load_factors[0] < 5 * 1.3
    assert (result.density[38:, 8:12] == 1).all() and not result.density[9:11, 9:11].any()
